import { HEADERS_BYTES_MAX, LISTING_ROWS_MAX, NAME_BYTES_MAX } from "../common/contracts/files.ts";
import { MANIFEST_BYTES_MAX } from "../common/contracts/segments.ts";
import { DELETES_MAX } from "./bulk-delete.ts";
import { SEGMENTS_MAX } from "./static-manifests.ts";

/** What /info says. Clients choose how to upload and delete by the sections that it has. */
export const CAPABILITIES = {
  swift: {
    account_listing_limit: LISTING_ROWS_MAX,
    container_listing_limit: LISTING_ROWS_MAX,
    max_account_name_length: NAME_BYTES_MAX.account,
    max_container_name_length: NAME_BYTES_MAX.container,
    max_object_name_length: NAME_BYTES_MAX.name,
    max_meta_overall_size: HEADERS_BYTES_MAX,
  },
  tempauth: { account_acls: false },
  bulk_delete: { max_deletes_per_request: DELETES_MAX, max_failed_deletes: DELETES_MAX },
  dlo: {},
  slo: { max_manifest_segments: SEGMENTS_MAX, max_manifest_size: MANIFEST_BYTES_MAX, min_segment_size: 1 },
};
