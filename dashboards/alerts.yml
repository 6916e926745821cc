groups:
  - name: tersecast
    rules:
      - alert: TersecastMemberAlone
        expr: |
          tersecast_members == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} hears no other member."
          action: >-
            If others are running, run `tersecast doctor` there with the same options. Then check the firewall,
            and that the switch has an IGMP querier.

      - alert: TersecastInterfaceDown
        expr: |
          tersecast_interface_up == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot use {{ $labels.interface }}."
          action: >-
            Check the cable and the interface's name. The member's log has the cause, and it needs no restart.

      - alert: TersecastGapsRising
        expr: |
          increase(tersecast_messages_lost_total{delivery="reliable"}[15m]) > 0
        for: 0m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} has missed reliable messages."
          action: >-
            Look for an outage that outlasted the history limits, or a sender that stopped with no store. Raise
            `history_bytes` or `history_age`, and give senders `--store`.

      - alert: TersecastReadersMissingMessages
        expr: |
          increase(tersecast_missed_by_readers_total[15m]) > 0
        for: 0m
        labels:
          severity: critical
        annotations:
          summary: "A reader has missed reliable messages from {{ $labels.instance }}."
          action: >-
            Look for a reader that is slow or hears badly. Raise `history_bytes` here, so that more is kept for it.

      - alert: TersecastAnnouncementsStuck
        expr: |
          # A sender that has gone quiet keeps its last announcement for its next message.
          tersecast_pending_announcements > 0
          and on (job, instance) sum by (job, instance) (rate(tersecast_coded_messages_total[5m])) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} cannot bring its templates into use."
          action: >-
            Messages still arrive, but larger. Find the reader that loses much or is not heard, and check that
            `profile` and `round_trip` suit the link.

      - alert: TersecastKeyOrVersionMismatch
        expr: |
          rate(tersecast_drops_total{reason=~"wrong_key|sealed|unsealed|newer_version"}[5m]) > 0
          or rate(tersecast_link_drops_total{reason=~"wrong_key|sealed|unsealed|newer_version"}[5m]) > 0
        for: 6m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} is dropping datagrams: {{ $labels.reason }}."
          action: >-
            Its log names the sender's address. Give both the same key file, or for newer_version upgrade this
            member.

      - alert: TersecastOutboxGrowing
        expr: |
          # A queue that has filled up can grow no more.
          (tersecast_queued_messages{delivery="reliable"} > 10 and delta(tersecast_queued_messages[5m]) >= 0)
          or (tersecast_link_queued_messages{delivery="reliable"} > 10 and delta(tersecast_link_queued_messages[5m]) >= 0)
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has reliable messages that are not leaving."
          action: >-
            See whether it is silent, its line is down or its rate is used up. Raise `rate`, send less, or keep
            busy channels off the link with `--except`.

      - alert: TersecastLinkDown
        expr: |
          tersecast_link_peers == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} hears no far end."
          action: >-
            Check the line, its baud rate and both keys. Chat waits within the history limits. For the sending
            end of a one-way link, silence this alert.

      - alert: TersecastStoreFailing
        expr: |
          tersecast_store_failing == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot write to its store."
          action: >-
            Free some disk. Until then its reliable sends fail, and what it receives is neither saved nor confirmed.

      - alert: TersecastFailed
        expr: |
          tersecast_failed == 1
        for: 0m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} has stopped after a panic."
          action: >-
            Restart it. Its log has the cause, which is a fault in tersecast or in the app that embeds it.

      - alert: TersecastDown
        expr: |
          up{job="tersecast"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."
          action: >-
            See `systemctl status 'tersecast@*'` on its host, and its `--metrics` address.
