# A plain Prometheus rule file. The only target labels that it needs are `instance` and `namespace`.
groups:
  - name: archipelago-data
    rules:
      # Ten times the default --dirty-age. A cache speaks for data that no vlmcd reports any more.
      - alert: ArchipelagoDirtyDataOld
        expr: |
          max by (namespace, volume) (archipelago_volume_dirty_age_seconds) > 300
          or on (namespace)
          max by (namespace, name) (
            archipelago_cache_dirty_age_seconds
            * on (namespace, instance) group_left (name)
            group by (namespace, instance, name) (archipelago_service_info)
          ) > 300
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ with $labels.volume }}Volume {{ . }}{{ else }}The cache on {{ $labels.name }}{{ end }}
            has had writes waiting for the store for {{ $value | humanizeDuration }}.
          runbook: docs/runbook.md#archipelagodirtydataold

      # Not the state `off`, which is somebody's choice.
      - alert: ArchipelagoDirtyDataUnmirrored
        expr: |
          max by (namespace, volume) (
            archipelago_volume_dirty_bytes > 0
            and on (namespace, instance, volume)
            archipelago_volume_mirror_state{state=~"missing|filling"} == 1
          )
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Volume {{ $labels.volume }} has {{ $value | humanize1024 }}B of writes on one node only.
          runbook: docs/runbook.md#archipelagodirtydataunmirrored

      - alert: ArchipelagoWritesLost
        expr: max by (namespace, volume) (archipelago_volume_lost) == 1
        labels: { severity: critical }
        annotations:
          summary: Volume {{ $labels.volume }} is stopped, because answered writes may be gone.
          runbook: docs/runbook.md#archipelagowriteslost

      # A lost volume cannot be taken up either, and has its own alert.
      - alert: ArchipelagoVolumeFailing
        expr: |
          max by (namespace, volume) (archipelago_volume_failing) == 1
          unless on (namespace, volume) archipelago_volume_lost
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Volume {{ $labels.volume }} cannot be written back or taken up.
          runbook: docs/runbook.md#archipelagovolumefailing

      # The trend is taken after `max`, so that it outlives a blocker's pod. It counts only below 40%,
      # since any import into an empty store looks like a disaster.
      - alert: ArchipelagoStoreFilling
        expr: |
          max by (namespace) (archipelago_store_free_bytes / archipelago_store_size_bytes) < 0.15
          or
          (
            max by (namespace) (archipelago_store_free_bytes / archipelago_store_size_bytes) < 0.4
            and
            predict_linear(max by (namespace) (archipelago_store_free_bytes)[6h:5m], 24 * 3600) < 0
          )
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: The store is filling, and has {{ $value | humanizePercentage }} free.
          runbook: docs/runbook.md#archipelagostorefilling

      - alert: ArchipelagoStoreAlmostFull
        expr: max by (namespace) (archipelago_store_free_bytes / archipelago_store_size_bytes) < 0.05
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The store has only {{ $value | humanizePercentage }} free.
          runbook: docs/runbook.md#archipelagostorealmostfull

  - name: archipelago-services
    rules:
      # `up` does not say whose target it is, so that is taken from when the target last answered.
      - alert: ArchipelagoServiceDown
        expr: |
          group by (namespace, instance, role, name) (last_over_time(archipelago_service_info[1d]))
          and on (namespace, instance) (up == 0 or archipelago_ready == 0)
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The {{ $labels.role }} {{ $labels.name }} does not answer, or is not ready.
          runbook: docs/runbook.md#archipelagoservicedown

      # Volumes work without any cached.
      - alert: ArchipelagoRoleDown
        expr: |
          group by (namespace, role) (last_over_time(archipelago_service_info{role!="cached"}[1d]))
          unless on (namespace, role)
          (archipelago_service_info and on (namespace, instance) archipelago_ready == 1)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No {{ $labels.role }} is ready.
          runbook: docs/runbook.md#archipelagoroledown

      # A target that has vanished leaves no series, and pods change their names, so names are counted.
      # The median ignores the extra pods of an upgrade. Every name of the last five minutes counts as
      # present, or an upgrade that always has some pod away would look like one long absence.
      - alert: ArchipelagoServiceMissing
        expr: |
          floor(quantile_over_time(0.5,
            count by (namespace, role) (group by (namespace, role, name) (archipelago_service_info))[6h:5m]
          ))
          - (
            count by (namespace, role) (
              group by (namespace, role, name) (last_over_time(archipelago_service_info[5m]))
            )
            or 0 * group by (namespace, role) (last_over_time(archipelago_service_info[6h]))
          ) > 0
          unless on (namespace, role)
          ALERTS{alertname=~"ArchipelagoServiceDown|ArchipelagoRoleDown", alertstate="firing"}
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The role {{ $labels.role }} has {{ $value }} fewer than usual.
          runbook: docs/runbook.md#archipelagoservicemissing

      - alert: ArchipelagoCertificateExpiring
        expr: min by (namespace) (archipelago_certificate_expiry_timestamp_seconds) - time() < 14 * 86400
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: A certificate in use expires in {{ $value | humanizeDuration }}.
          runbook: docs/runbook.md#archipelagocertificateexpiring

      - alert: ArchipelagoCertificateAlmostExpired
        expr: min by (namespace) (archipelago_certificate_expiry_timestamp_seconds) - time() < 2 * 86400
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: A certificate in use has expired, or will within two days.
          runbook: docs/runbook.md#archipelagocertificatealmostexpired
