version: v2
clean: true
plugins:
  - local: node_modules/.bin/protoc-gen-ts_proto
    out: services/common/transport/generated
    strategy: all
    opt:
      - outputServices=grpc-js
      # common/transport/grpc/ calls the method definitions directly.
      - outputClientImpl=false
      - outputJsonMethods=false
      - outputPartialMethods=false
      - oneof=unions-value
      # Sizes and offsets stay far below 2^53.
      - forceLong=number
      # With "node", decoding would copy every payload.
      - env=both
      # Node runs the sources as they are: no enums, and real file names in imports.
      - enumsAsLiterals=true
      - importSuffix=.ts
      - annotateFilesWithVersion=false
