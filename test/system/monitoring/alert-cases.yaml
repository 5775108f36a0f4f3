# For `promtool test rules`. Each series has one value a minute, and the clock starts at zero.
rule_files: [../../../helm/archipelago/rules/alerts.yaml]
evaluation_interval: 1m

tests:
  - name: old dirty data is blamed on its volume, and not also on its cache
    interval: 1m
    input_series:
      - series: archipelago_volume_dirty_age_seconds{namespace="a", instance="v1", volume="stuck"}
        values: 0+60x10
      - series: archipelago_volume_dirty_age_seconds{namespace="a", instance="v1", volume="busy"}
        values: 30x10
      - series: archipelago_cache_dirty_age_seconds{namespace="a", instance="c1"}
        values: 0+60x10
      - series: archipelago_service_info{namespace="a", instance="c1", role="cached", name="node1"}
        values: 1x10
    alert_rule_test:
      - { alertname: ArchipelagoDirtyDataOld, eval_time: 7m, exp_alerts: [] }
      - alertname: ArchipelagoDirtyDataOld
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: a, volume: stuck }
            exp_annotations:
              summary: Volume stuck has had writes waiting for the store for 10m 0s.
              runbook: docs/runbook.md#archipelagodirtydataold

  - name: old dirty data that no vlmcd reports is blamed on its cache, while a second pod waits on the node
    interval: 1m
    input_series:
      - series: archipelago_cache_dirty_age_seconds{namespace="a", instance="c1"}
        values: 0+60x10
      - series: archipelago_service_info{namespace="a", instance="c1", role="cached", name="node1"}
        values: 1x10
      - series: archipelago_service_info{namespace="a", instance="c2", role="cached", name="node1"}
        values: 1x10
    alert_rule_test:
      - alertname: ArchipelagoDirtyDataOld
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: a, name: node1 }
            exp_annotations:
              summary: The cache on node1 has had writes waiting for the store for 10m 0s.
              runbook: docs/runbook.md#archipelagodirtydataold

  - name: only dirty data that wants a mirror and stays without one is unmirrored
    interval: 1m
    input_series:
      - series: archipelago_volume_dirty_bytes{namespace="a", instance="v1", volume="exposed"}
        values: 1048576x5
      - series: archipelago_volume_mirror_state{namespace="a", instance="v1", volume="exposed", state="missing"}
        values: 1 1 0 0 0 0
      - series: archipelago_volume_mirror_state{namespace="a", instance="v1", volume="exposed", state="filling"}
        values: 0 0 1 1 1 1
      - series: archipelago_volume_dirty_bytes{namespace="a", instance="v1", volume="refilled"}
        values: 1048576x5
      - series: archipelago_volume_mirror_state{namespace="a", instance="v1", volume="refilled", state="filling"}
        values: 1 1 0 0 0 0
      - series: archipelago_volume_dirty_bytes{namespace="a", instance="v1", volume="by-choice"}
        values: 1048576x5
      - series: archipelago_volume_mirror_state{namespace="a", instance="v1", volume="by-choice", state="off"}
        values: 1x5
      - series: archipelago_volume_dirty_bytes{namespace="a", instance="v1", volume="through"}
        values: 0x5
      - series: archipelago_volume_mirror_state{namespace="a", instance="v1", volume="through", state="missing"}
        values: 1x5
    alert_rule_test:
      - { alertname: ArchipelagoDirtyDataUnmirrored, eval_time: 1m, exp_alerts: [] }
      - alertname: ArchipelagoDirtyDataUnmirrored
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: a, volume: exposed }
            exp_annotations:
              summary: Volume exposed has 1MiB of writes on one node only.
              runbook: docs/runbook.md#archipelagodirtydataunmirrored

  - name: a loss is told at once, and once, until it is accepted
    interval: 1m
    input_series:
      - series: archipelago_volume_lost{namespace="a", instance="m1", volume="vm1"}
        values: _ 1x4 stale
      - series: archipelago_volume_lost{namespace="a", instance="m2", volume="vm1"}
        values: _ 1x4 stale
      - series: archipelago_volume_failing{namespace="a", instance="v1", volume="vm1"}
        values: 0 1x4 0
    alert_rule_test:
      - alertname: ArchipelagoWritesLost
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: a, volume: vm1 }
            exp_annotations:
              summary: Volume vm1 is stopped, because answered writes may be gone.
              runbook: docs/runbook.md#archipelagowriteslost
      - { alertname: ArchipelagoVolumeFailing, eval_time: 5m, exp_alerts: [] }
      - { alertname: ArchipelagoWritesLost, eval_time: 6m, exp_alerts: [] }

  - name: a volume that keeps failing is told apart from one that fails over
    interval: 1m
    input_series:
      - series: archipelago_volume_failing{namespace="a", instance="v1", volume="refused"}
        values: 1x3
      - series: archipelago_volume_failing{namespace="a", instance="v1", volume="moved"}
        values: 0 0 1 1
    alert_rule_test:
      - alertname: ArchipelagoVolumeFailing
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: a, volume: refused }
            exp_annotations:
              summary: Volume refused cannot be written back or taken up.
              runbook: docs/runbook.md#archipelagovolumefailing

  - name: a store fills when it is low or shrinks fast, but not when it is steady or has much room
    interval: 1m
    input_series:
      - { series: 'archipelago_store_size_bytes{namespace="low", instance="b1"}', values: 1000x60 }
      - { series: 'archipelago_store_free_bytes{namespace="low", instance="b1"}', values: 100x60 }
      - { series: 'archipelago_store_size_bytes{namespace="low", instance="b2"}', values: 1000x60 }
      - { series: 'archipelago_store_free_bytes{namespace="low", instance="b2"}', values: 100x60 }
      - { series: 'archipelago_store_size_bytes{namespace="fast", instance="b1"}', values: 1000x60 }
      - { series: 'archipelago_store_free_bytes{namespace="fast", instance="b1"}', values: 360-1x60 }
      - { series: 'archipelago_store_size_bytes{namespace="steady", instance="b1"}', values: 1000x60 }
      - { series: 'archipelago_store_free_bytes{namespace="steady", instance="b1"}', values: 200x60 }
      - { series: 'archipelago_store_size_bytes{namespace="roomy", instance="b1"}', values: 1000x60 }
      - { series: 'archipelago_store_free_bytes{namespace="roomy", instance="b1"}', values: 900-5x60 }
    alert_rule_test:
      - { alertname: ArchipelagoStoreFilling, eval_time: 20m, exp_alerts: [] }
      - { alertname: ArchipelagoStoreAlmostFull, eval_time: 60m, exp_alerts: [] }
      - alertname: ArchipelagoStoreFilling
        eval_time: 60m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: low }
            exp_annotations:
              summary: The store is filling, and has 10% free.
              runbook: docs/runbook.md#archipelagostorefilling
          - exp_labels: { severity: warning, namespace: fast }
            exp_annotations:
              summary: The store is filling, and has 30% free.
              runbook: docs/runbook.md#archipelagostorefilling

  - name: a store is almost full
    interval: 1m
    input_series:
      - { series: 'archipelago_store_size_bytes{namespace="a", instance="b1"}', values: 1000x3 }
      - { series: 'archipelago_store_free_bytes{namespace="a", instance="b1"}', values: 40x3 }
    alert_rule_test:
      - alertname: ArchipelagoStoreAlmostFull
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: a }
            exp_annotations:
              summary: The store has only 4% free.
              runbook: docs/runbook.md#archipelagostorealmostfull

  - name: a silent service and an unready one are down, and a stranger's target is not ours
    interval: 1m
    input_series:
      - series: archipelago_service_info{namespace="a", instance="s1", role="synapse", name="silent"}
        values: 1x29 stale
      - { series: 'up{namespace="a", instance="s1"}', values: 1x29 0x20 }
      - series: archipelago_service_info{namespace="a", instance="s2", role="synapse", name="unready"}
        values: 1x50
      - { series: 'archipelago_ready{namespace="a", instance="s2"}', values: 1x29 0x20 }
      - series: archipelago_service_info{namespace="a", instance="s3", role="synapse", name="well"}
        values: 1x50
      - { series: 'archipelago_ready{namespace="a", instance="s3"}', values: 1x50 }
      - { series: 'up{namespace="a", instance="stranger"}', values: 0x50 }
    alert_rule_test:
      - { alertname: ArchipelagoServiceDown, eval_time: 34m, exp_alerts: [] }
      - { alertname: ArchipelagoRoleDown, eval_time: 45m, exp_alerts: [] }
      - { alertname: ArchipelagoServiceMissing, eval_time: 45m, exp_alerts: [] }
      - alertname: ArchipelagoServiceDown
        eval_time: 45m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: a, instance: s1, role: synapse, name: silent }
            exp_annotations:
              summary: The synapse silent does not answer, or is not ready.
              runbook: docs/runbook.md#archipelagoservicedown
          - exp_labels: { severity: warning, namespace: a, instance: s2, role: synapse, name: unready }
            exp_annotations:
              summary: The synapse unready does not answer, or is not ready.
              runbook: docs/runbook.md#archipelagoservicedown

  - name: targets vanish, namely one of two vlmcds, the only cached and the only blocker
    interval: 1m
    input_series:
      - series: archipelago_service_info{namespace="a", instance="v1", role="vlmcd", name="node1"}
        values: 1x120
      - { series: 'archipelago_ready{namespace="a", instance="v1"}', values: 1x120 }
      - series: archipelago_service_info{namespace="a", instance="v2", role="vlmcd", name="node2"}
        values: 1x29 stale
      - series: archipelago_service_info{namespace="a", instance="c1", role="cached", name="node2"}
        values: 1x29 stale
      - series: archipelago_service_info{namespace="a", instance="b1", role="blocker", name="blocker-0"}
        values: 1x29 stale
      - { series: 'archipelago_ready{namespace="a", instance="b1"}', values: 1x29 stale }
      - series: archipelago_service_info{namespace="other", instance="b1", role="blocker", name="blocker-0"}
        values: 1x120
      - { series: 'archipelago_ready{namespace="other", instance="b1"}', values: 1x120 }
    alert_rule_test:
      - { alertname: ArchipelagoRoleDown, eval_time: 31m, exp_alerts: [] }
      - alertname: ArchipelagoRoleDown
        eval_time: 45m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: a, role: blocker }
            exp_annotations:
              summary: No blocker is ready.
              runbook: docs/runbook.md#archipelagoroledown
      - alertname: ArchipelagoServiceMissing
        eval_time: 45m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: a, role: vlmcd }
            exp_annotations:
              summary: The role vlmcd has 1 fewer than usual.
              runbook: docs/runbook.md#archipelagoservicemissing
          - exp_labels: { severity: warning, namespace: a, role: cached }
            exp_annotations:
              summary: The role cached has 1 fewer than usual.
              runbook: docs/runbook.md#archipelagoservicemissing

  - name: a role is down when all of it answers but none is ready
    interval: 1m
    input_series:
      - series: archipelago_service_info{namespace="a", instance="m1", role="mapperd", name="m1"}
        values: 1x3
      - { series: 'archipelago_ready{namespace="a", instance="m1"}', values: 0x3 }
    alert_rule_test:
      - alertname: ArchipelagoRoleDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: a, role: mapperd }
            exp_annotations:
              summary: No mapperd is ready.
              runbook: docs/runbook.md#archipelagoroledown

  - name: a slow rolling upgrade of an install without cache nodes raises nothing
    interval: 1m
    input_series:
      # The new mapperd has another name, and starts before the old one goes.
      - series: archipelago_service_info{namespace="a", instance="m1", role="mapperd", name="old"}
        values: 1x36 stale
      - { series: 'archipelago_ready{namespace="a", instance="m1"}', values: 1x35 0 stale }
      - series: archipelago_service_info{namespace="a", instance="m2", role="mapperd", name="new"}
        values: _x30 1x30
      - { series: 'archipelago_ready{namespace="a", instance="m2"}', values: _x30 0 0 1x28 }
      # The new vlmcd has the same name, and waits beside the old one.
      - series: archipelago_service_info{namespace="a", instance="v1", role="vlmcd", name="node1"}
        values: 1x36 stale
      - { series: 'archipelago_ready{namespace="a", instance="v1"}', values: 1x36 stale }
      - { series: 'up{namespace="a", instance="v1"}', values: 1x36 0 stale }
      - series: archipelago_service_info{namespace="a", instance="v2", role="vlmcd", name="node1"}
        values: _x30 1x30
      - { series: 'archipelago_ready{namespace="a", instance="v2"}', values: _x30 1x30 }
      # For twelve minutes on end, one blocker or another is away.
      - series: archipelago_service_info{namespace="a", instance="b0", role="blocker", name="blocker-0"}
        values: 1x29 stale _x3 1x26
      - { series: 'archipelago_ready{namespace="a", instance="b0"}', values: 1x29 stale _x3 1x26 }
      - series: archipelago_service_info{namespace="a", instance="b1", role="blocker", name="blocker-1"}
        values: 1x33 stale _x3 1x22
      - { series: 'archipelago_ready{namespace="a", instance="b1"}', values: 1x33 stale _x3 1x22 }
      - series: archipelago_service_info{namespace="a", instance="b2", role="blocker", name="blocker-2"}
        values: 1x37 stale _x3 1x18
      - { series: 'archipelago_ready{namespace="a", instance="b2"}', values: 1x37 stale _x3 1x18 }
    promql_expr_test:
      - { expr: 'count_over_time(ALERTS{alertstate="firing"}[1h])', eval_time: 60m, exp_samples: [] }

  - name: the certificate that expires first counts, until it is renewed
    interval: 1m
    input_series:
      # Ten days after the twentieth minute, and then a hundred.
      - series: archipelago_certificate_expiry_timestamp_seconds{namespace="a", instance="v1"}
        values: 865200x20 8640000
      - series: archipelago_certificate_expiry_timestamp_seconds{namespace="a", instance="v2"}
        values: 8640000x21
    alert_rule_test:
      - alertname: ArchipelagoCertificateExpiring
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: a }
            exp_annotations:
              summary: A certificate in use expires in 10d 0h 0m 0s.
              runbook: docs/runbook.md#archipelagocertificateexpiring
      - { alertname: ArchipelagoCertificateAlmostExpired, eval_time: 20m, exp_alerts: [] }
      - { alertname: ArchipelagoCertificateExpiring, eval_time: 21m, exp_alerts: [] }

  - name: a certificate that has expired still counts
    interval: 1m
    input_series:
      - series: archipelago_certificate_expiry_timestamp_seconds{namespace="a", instance="v1"}
        values: 60x10
    alert_rule_test:
      - alertname: ArchipelagoCertificateAlmostExpired
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: a }
            exp_annotations:
              summary: A certificate in use has expired, or will within two days.
              runbook: docs/runbook.md#archipelagocertificatealmostexpired
