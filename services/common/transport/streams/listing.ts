/** A list that changes while the process runs. */
export interface LiveListing<Item> {
  items(): readonly Item[];
  /** Returns the way to stop listening. */
  onChange(listener: () => void): () => void;
}

export type Listing<Item> = readonly Item[] | LiveListing<Item>;

export function isLive<Item>(listing: Listing<Item>): listing is LiveListing<Item> {
  return "onChange" in listing;
}

export function itemsOf<Item>(listing: Listing<Item>): readonly Item[] {
  return isLive(listing) ? listing.items() : listing;
}

export function onChangeOf(listing: Listing<unknown>, listener: () => void): () => void {
  return isLive(listing) ? listing.onChange(listener) : () => undefined;
}

export function derive<Item, Derived>(
  listing: Listing<Item>,
  change: (items: readonly Item[]) => readonly Derived[],
): Listing<Derived> {
  if (!isLive(listing)) return change(listing);
  return { items: () => change(listing.items()), onChange: (listener) => listing.onChange(listener) };
}
