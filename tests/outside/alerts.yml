# `promtool test rules tests/outside/alerts.yml`. Each alert fires for member a, and not early or for its look-alikes.
rule_files: [../../dashboards/alerts.yml]
tests:
  - name: MemberAlone
    interval: 1m
    input_series:
      - { series: 'tersecast_members{instance="a"}', values: 2 0x20 }
      - { series: 'tersecast_members{instance="b"}', values: 0 0 0 1x20 }
    promql_expr_test:
      - expr: &MemberAlone sum by (instance) (ALERTS{alertname="TersecastMemberAlone",alertstate="firing"})
        eval_time: 3m
      - expr: *MemberAlone
        eval_time: 10m
        exp_samples: [{ labels: '{instance="a"}', value: 1 }]
  - name: InterfaceDown
    interval: 1m
    input_series:
      - { series: 'tersecast_interface_up{instance="a",interface="eth0"}', values: 1 0x20 }
      - { series: 'tersecast_interface_up{instance="b",interface="eth0"}', values: 1 0 1x20 }
    promql_expr_test:
      - expr: &InterfaceDown sum by (instance) (ALERTS{alertname="TersecastInterfaceDown",alertstate="firing"})
        eval_time: 2m
      - expr: *InterfaceDown
        eval_time: 5m
        exp_samples: [{ labels: '{instance="a"}', value: 1 }]
  - name: GapsRising
    interval: 1m
    input_series:
      - { series: 'tersecast_messages_lost_total{instance="a",delivery="reliable"}', values: 4x5 5+1x15 }
      - { series: 'tersecast_messages_lost_total{instance="b",delivery="best-effort"}', values: 0+9x20 }
    promql_expr_test:
      - expr: &GapsRising sum by (instance) (ALERTS{alertname="TersecastGapsRising",alertstate="firing"})
        eval_time: 4m
      - expr: *GapsRising
        eval_time: 10m
        exp_samples: [{ labels: '{instance="a"}', value: 1 }]
  - name: ReadersMissingMessages
    interval: 1m
    input_series:
      - { series: 'tersecast_missed_by_readers_total{instance="a"}', values: 4x5 5+1x15 }
      - { series: 'tersecast_missed_by_readers_total{instance="b"}', values: 4x20 }
    promql_expr_test:
      - expr: &Missing sum by (instance) (ALERTS{alertname="TersecastReadersMissingMessages",alertstate="firing"})
        eval_time: 4m
      - expr: *Missing
        eval_time: 10m
        exp_samples: [{ labels: '{instance="a"}', value: 1 }]
  - name: AnnouncementsStuck
    interval: 1m
    input_series:
      - { series: 'tersecast_pending_announcements{instance="a"}', values: 1x30 }
      - { series: 'tersecast_coded_messages_total{instance="a",codec="text"}', values: 0+60x30 }
      - { series: 'tersecast_pending_announcements{instance="b"}', values: 1x30 }
      - { series: 'tersecast_coded_messages_total{instance="b",codec="text"}', values: 7x30 }
    promql_expr_test:
      - expr: &AnnouncementsStuck sum by (instance) (ALERTS{alertname="TersecastAnnouncementsStuck",alertstate="firing"})
        eval_time: 10m
      - expr: *AnnouncementsStuck
        eval_time: 20m
        exp_samples: [{ labels: '{instance="a"}', value: 1 }]
  - name: KeyOrVersionMismatch
    interval: 1m
    input_series:
      - { series: 'tersecast_drops_total{instance="a",reason="wrong_key"}', values: 0+7x20 }
      - { series: 'tersecast_drops_total{instance="b",reason="duplicate"}', values: 0+7x20 }
      - { series: 'tersecast_drops_total{instance="c",reason="wrong_key"}', values: 0 1x20 }
    promql_expr_test:
      - expr: &KeyOrVersionMismatch sum by (instance) (ALERTS{alertname="TersecastKeyOrVersionMismatch",alertstate="firing"})
        eval_time: 3m
      - expr: *KeyOrVersionMismatch
        eval_time: 10m
        exp_samples: [{ labels: '{instance="a"}', value: 1 }]
  - name: OutboxGrowing
    interval: 1m
    input_series:
      - { series: 'tersecast_link_queued_messages{instance="a",delivery="reliable"}', values: 0+50x8 400x20 }
      - { series: 'tersecast_queued_messages{instance="b",delivery="reliable"}', values: 900-10x30 }
    promql_expr_test:
      - expr: &OutboxGrowing sum by (instance) (ALERTS{alertname="TersecastOutboxGrowing",alertstate="firing"})
        eval_time: 5m
      - expr: *OutboxGrowing
        eval_time: 20m
        exp_samples: [{ labels: '{instance="a"}', value: 1 }]
  - name: LinkDown
    interval: 1m
    input_series:
      - { series: 'tersecast_link_peers{instance="a"}', values: 1 0x20 }
      - { series: 'tersecast_link_peers{instance="b"}', values: 1x20 }
    promql_expr_test:
      - expr: &LinkDown sum by (instance) (ALERTS{alertname="TersecastLinkDown",alertstate="firing"})
        eval_time: 3m
      - expr: *LinkDown
        eval_time: 10m
        exp_samples: [{ labels: '{instance="a"}', value: 1 }]
  - name: StoreFailing
    interval: 1m
    input_series:
      - { series: 'tersecast_store_failing{instance="a"}', values: 0 0 1x20 }
    promql_expr_test:
      - expr: &StoreFailing sum by (instance) (ALERTS{alertname="TersecastStoreFailing",alertstate="firing"})
        eval_time: 1m
      - expr: *StoreFailing
        eval_time: 5m
        exp_samples: [{ labels: '{instance="a"}', value: 1 }]
  - name: Failed
    interval: 1m
    input_series:
      - { series: 'tersecast_failed{instance="a"}', values: 0 0 1x20 }
    promql_expr_test:
      - expr: &Failed sum by (instance) (ALERTS{alertname="TersecastFailed",alertstate="firing"})
        eval_time: 1m
      - expr: *Failed
        eval_time: 3m
        exp_samples: [{ labels: '{instance="a"}', value: 1 }]
  - name: Down
    interval: 1m
    input_series:
      - { series: 'up{instance="a",job="tersecast"}', values: 1 0x20 }
      - { series: 'up{instance="b",job="other"}', values: 0x20 }
    promql_expr_test:
      - expr: &Down sum by (instance) (ALERTS{alertname="TersecastDown",alertstate="firing"})
        eval_time: 1m
      - expr: *Down
        eval_time: 5m
        exp_samples: [{ labels: '{instance="a"}', value: 1 }]
