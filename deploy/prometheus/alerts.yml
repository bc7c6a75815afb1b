groups:
  - name: rulstream
    rules:
      - alert: RulstreamNoWorkers
        expr: absent(rulstream_ready)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No worker can be scraped, so no forecast or alert may be going out."
          runbook: docs/operations.md#rulstreamnoworkers

      - alert: RulstreamWorkerNotReady
        expr: rulstream_ready == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "The worker {{ $labels.instance }} has not been ready for 10 minutes."
          runbook: docs/operations.md#rulstreamworkernotready

      - alert: RulstreamFallingBehind
        expr: sum by (job) (rulstream_consumer_lag_messages) > 10000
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
        expr: |
          sum by (job, reason) (rate(rulstream_dead_letters_total[15m]))
            > on (job) group_left 0.01 * sum by (job) (rate(rulstream_step_duration_seconds_count[15m]))
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: "More than 1% of messages are refused as {{ $labels.reason }}."
          runbook: docs/operations.md#rulstreamdeadletters

      - alert: RulstreamModelErrors
        expr: sum by (job) (increase(rulstream_dead_letters_total{reason="model_error"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "A model failed on a message."
          runbook: docs/operations.md#rulstreammodelerrors

      - alert: RulstreamUnitsSilent
        expr: sum by (job, fleet) (rulstream_silent_units) / sum by (job, fleet) (rulstream_units) > 0.25
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the units of {{ $labels.fleet }} are silent."
          runbook: docs/operations.md#rulstreamunitssilent

      - alert: RulstreamReadingsSurprising
        expr: |
          1 - sum by (job, fleet) (increase(rulstream_reading_surprise_bucket{le="4.0"}[6h]))
            / (sum by (job, fleet) (increase(rulstream_reading_surprise_count[6h])) > 100) > 0.05
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the readings of {{ $labels.fleet }} are far from their trend."
          runbook: docs/operations.md#rulstreamreadingssurprising

      - alert: RulstreamPriorOld
        expr: |
          max by (job, fleet) (rulstream_prior_age_seconds) > 30 * 86400
            and max by (job, fleet) (rulstream_prior_version) > 1
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "The prior of {{ $labels.fleet }} has learned nothing for 30 days."
          runbook: docs/operations.md#rulstreampriorold

      - alert: RulstreamUnitsCritical
        expr: sum by (job, fleet, rule) (rulstream_alerts_firing{severity="critical"}) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.rule }} is firing on {{ $value }} of the units of {{ $labels.fleet }}."
          runbook: docs/operations.md#rulstreamunitscritical
