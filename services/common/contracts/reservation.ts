/** What opens a reserved volume. It names the volume by id, so that it outlasts a rename. */
export interface Ticket {
  readonly id: number;
  readonly tenure: number;
}

/** No volume's name has a slash. */
export function exportNameOf({ id, tenure }: Ticket): string {
  return `reserved/${id}/${tenure}`;
}

export function ticketIn(exportName: string): Ticket | undefined {
  const [, id, tenure] = /^reserved\/(\d{1,15})\/(\d{1,15})$/.exec(exportName) ?? [];
  return id === undefined ? undefined : { id: Number(id), tenure: Number(tenure) };
}
