groups:
  - name: rulstream
    rules:
      - alert: RulstreamNoWorkers
        # A deployment that was there within a day and is gone, told by its prefix or else by its job; or none at all.
        expr: |
          (group by (job, namespace, prefix) (last_over_time(rulstream_group_partitions[1d]))
            unless group by (job, namespace, prefix) (rulstream_group_partitions))
          or on (job, namespace) (group by (job, namespace) (last_over_time(rulstream_ready[1d]))
            unless group by (job, namespace) (rulstream_ready))
          or on () absent(rulstream_ready)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No worker can be scraped, so no forecast or alert may be going out."
          runbook: docs/operations.md#rulstreamnoworkers

      - alert: RulstreamPartitionsUnowned
        expr: |
          max by (job, namespace, prefix) (rulstream_group_partitions)
            - sum by (job, namespace, prefix) (0 * rulstream_group_partitions + ignoring (prefix) group_left rulstream_partitions)
            > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "No worker holds {{ $value }} of the partitions of {{ $labels.prefix }}, so their units get no forecasts."
          runbook: docs/operations.md#rulstreampartitionsunowned

      - alert: RulstreamInputBlocked
        expr: max by (job, namespace, topic) (rulstream_input_blocked_seconds) > 300
        labels: {severity: critical}
        annotations:
          summary: "An open transaction or the schema registry has held {{ $labels.topic }} up for over 5 minutes."
          runbook: docs/operations.md#rulstreaminputblocked

      - alert: RulstreamWorkerNotReady
        expr: rulstream_ready == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "The worker {{ $labels.instance }} has not been ready for 10 minutes."
          runbook: docs/operations.md#rulstreamworkernotready

      - alert: RulstreamFallingBehind
        expr: sum by (job, namespace) (rulstream_consumer_lag_messages) > 10000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanize }} messages are waiting."
          runbook: docs/operations.md#rulstreamfallingbehind

      - alert: RulstreamTransactionsAborting
        expr: increase(rulstream_transactions_total{outcome="aborted"}[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "The worker {{ $labels.instance }} keeps giving up transactions."
          runbook: docs/operations.md#rulstreamtransactionsaborting

      - alert: RulstreamDeadLetters
        # `for` is shorter than the range, or a burst would leave the range before it fired.
        expr: |
          sum by (job, namespace, reason) (increase(rulstream_dead_letters_total[15m]))
            > on (job, namespace) group_left
            clamp_max(0.01 * sum by (job, namespace) (increase(rulstream_step_duration_seconds_count[15m])), 1000)
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Over 1% of messages, or over 1,000, were refused as {{ $labels.reason }}."
          runbook: docs/operations.md#rulstreamdeadletters

      - alert: RulstreamModelErrors
        expr: sum by (job, namespace) (increase(rulstream_dead_letters_total{reason="model_error"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "A model failed on a message."
          runbook: docs/operations.md#rulstreammodelerrors

      - alert: RulstreamUnitsSilent
        expr: sum by (job, namespace, fleet) (rulstream_silent_units) / sum by (job, namespace, fleet) (rulstream_units) > 0.25
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the units of {{ $labels.fleet }} are silent."
          runbook: docs/operations.md#rulstreamunitssilent

      - alert: RulstreamReadingsSurprising
        expr: |
          1 - sum by (job, namespace, fleet) (increase(rulstream_reading_surprise_bucket{le="4.0"}[6h]))
            / (sum by (job, namespace, fleet) (increase(rulstream_reading_surprise_count[6h])) > 100) > 0.05
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the readings of {{ $labels.fleet }} are far from their trend."
          runbook: docs/operations.md#rulstreamreadingssurprising

      - alert: RulstreamPriorOld
        expr: |
          max by (job, namespace, fleet) (rulstream_prior_age_seconds) > 30 * 86400
            and max by (job, namespace, fleet) (rulstream_prior_version) > 1
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "The prior of {{ $labels.fleet }} has learned nothing for 30 days."
          runbook: docs/operations.md#rulstreampriorold

      - alert: RulstreamUnitsCritical
        expr: sum by (job, namespace, fleet, rule) (rulstream_alerts_firing{severity="critical"}) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.rule }} is firing on {{ $value }} of the units of {{ $labels.fleet }}."
          runbook: docs/operations.md#rulstreamunitscritical

      - alert: RulstreamSensorsFaulty
        expr: sum by (job, namespace, fleet, channel) (rulstream_masked_channels) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.channel }} is masked on {{ $value }} of the units of {{ $labels.fleet }}."
          runbook: docs/operations.md#rulstreamsensorsfaulty
