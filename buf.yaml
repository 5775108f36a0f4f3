version: v2
modules:
  - path: proto
lint:
  use:
    - STANDARD
    - COMMENT_SERVICE
    - COMMENT_RPC
  # Others have named these.
  ignore:
    - proto/csi
    - proto/pluginregistration
  # The streams between services carry batches, not one request and its response.
  ignore_only:
    RPC_REQUEST_STANDARD_NAME: &streams
      - proto/archipelago/v1/cache.proto
      - proto/archipelago/v1/host.proto
      - proto/archipelago/v1/mapper.proto
      - proto/archipelago/v1/store.proto
    RPC_RESPONSE_STANDARD_NAME: *streams
breaking:
  use:
    - FILE
