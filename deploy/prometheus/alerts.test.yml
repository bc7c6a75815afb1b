# promtool test rules deploy/prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: one worker left is enough, and none is not
    interval: 1m
    input_series:
      - series: 'rulstream_ready{instance="a"}'
        values: 1 stale
      - series: 'rulstream_ready{instance="b"}'
        values: 1x10 stale
    alert_rule_test:
      - {alertname: RulstreamNoWorkers, eval_time: 10m}
      - alertname: RulstreamNoWorkers
        eval_time: 14m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "No worker can be scraped, so no forecast or alert may be going out."
              runbook: docs/operations.md#rulstreamnoworkers

  - name: one deployment does not hide another's outage
    interval: 1m
    input_series:
      - series: 'rulstream_ready{job="r",instance="a"}'
        values: 1x20
      - series: 'rulstream_group_partitions{job="r",instance="a",prefix="lives"}'
        values: 6x20
      - series: 'rulstream_group_partitions{job="r",instance="b",prefix="dies"}'
        values: 6x10 stale
      - series: 'rulstream_ready{job="other",instance="c"}'
        values: 1x10 stale
    alert_rule_test:
      - {alertname: RulstreamNoWorkers, eval_time: 10m}
      - alertname: RulstreamNoWorkers
        eval_time: 14m
        exp_alerts:
          - exp_labels: {job: r, prefix: dies, severity: critical}
            exp_annotations:
              summary: "No worker can be scraped, so no forecast or alert may be going out."
              runbook: docs/operations.md#rulstreamnoworkers
          - exp_labels: {job: other, severity: critical}
            exp_annotations:
              summary: "No worker can be scraped, so no forecast or alert may be going out."
              runbook: docs/operations.md#rulstreamnoworkers

  - name: a rebalance leaves partitions unowned only briefly, and another deployment's do not count
    interval: 1m
    input_series:
      - series: 'rulstream_group_partitions{job="r",instance="a",prefix="p"}'
        values: 6x30
      - series: 'rulstream_partitions{job="r",instance="a"}'
        values: 3x30
      - series: 'rulstream_group_partitions{job="r",instance="b",prefix="p"}'
        values: 6x30
      - series: 'rulstream_partitions{job="r",instance="b"}'
        values: 3x3 0 3x9 1x15
      - series: 'rulstream_group_partitions{job="r",instance="c",prefix="other"}'
        values: 6x30
      - series: 'rulstream_partitions{job="r",instance="c"}'
        values: 6x30
    alert_rule_test:
      - {alertname: RulstreamPartitionsUnowned, eval_time: 4m}
      - {alertname: RulstreamPartitionsUnowned, eval_time: 12m}
      - alertname: RulstreamPartitionsUnowned
        eval_time: 22m
        exp_alerts:
          - exp_labels: {job: r, prefix: p, severity: critical}
            exp_annotations:
              summary: "No worker holds 2 of the partitions of p, so their units get no forecasts."
              runbook: docs/operations.md#rulstreampartitionsunowned

  - name: transactions that end are no fault
    interval: 1m
    input_series:
      - series: 'rulstream_input_blocked_seconds{job="r",topic="sensors",partition="0"}'
        values: 0+60x10
      - series: 'rulstream_input_blocked_seconds{job="r",topic="covariates",partition="0"}'
        values: 30x10
    alert_rule_test:
      - {alertname: RulstreamInputBlocked, eval_time: 4m}
      - alertname: RulstreamInputBlocked
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: r, topic: sensors, severity: critical}
            exp_annotations:
              summary: "An open transaction or the schema registry has held sensors up for over 5 minutes."
              runbook: docs/operations.md#rulstreaminputblocked

  - name: a short restore is no fault
    interval: 1m
    input_series:
      - series: 'rulstream_ready{instance="a"}'
        values: 0x30
      - series: 'rulstream_ready{instance="b"}'
        values: 0x5 1x25
    alert_rule_test:
      - {alertname: RulstreamWorkerNotReady, eval_time: 9m}
      - alertname: RulstreamWorkerNotReady
        eval_time: 11m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations:
              summary: "The worker a has not been ready for 10 minutes."
              runbook: docs/operations.md#rulstreamworkernotready

  - name: lag adds up over partitions
    interval: 1m
    input_series:
      - series: 'rulstream_consumer_lag_messages{job="r",partition="0"}'
        values: 0x19 6000x30
      - series: 'rulstream_consumer_lag_messages{job="r",partition="1"}'
        values: 0x19 6000x30
    alert_rule_test:
      - {alertname: RulstreamFallingBehind, eval_time: 30m}
      - alertname: RulstreamFallingBehind
        eval_time: 36m
        exp_alerts:
          - exp_labels: {job: r, severity: warning}
            exp_annotations:
              summary: "12k messages are waiting."
              runbook: docs/operations.md#rulstreamfallingbehind

  - name: one abort at a rebalance is no fault
    interval: 1m
    input_series:
      - series: 'rulstream_transactions_total{instance="a",outcome="aborted"}'
        values: 0x20 1+1x20
      - series: 'rulstream_transactions_total{instance="b",outcome="aborted"}'
        values: 0x10 1x30
    alert_rule_test:
      - {alertname: RulstreamTransactionsAborting, eval_time: 20m}
      - alertname: RulstreamTransactionsAborting
        eval_time: 35m
        exp_alerts:
          - exp_labels: {instance: a, outcome: aborted, severity: warning}
            exp_annotations:
              summary: "The worker a keeps giving up transactions."
              runbook: docs/operations.md#rulstreamtransactionsaborting

  - name: a trickle passes, and a stream of nothing but junk does not
    interval: 1m
    input_series:
      - series: 'rulstream_step_duration_seconds_count{job="r"}'
        values: 0+1000x40 40000x50
      - series: 'rulstream_dead_letters_total{job="r",reason="too_late"}'
        values: 0+5x40 200x50
      - series: 'rulstream_dead_letters_total{job="r",reason="not_json"}'
        values: 0x40 0+1000x50
    alert_rule_test:
      - {alertname: RulstreamDeadLetters, eval_time: 40m}
      - alertname: RulstreamDeadLetters
        eval_time: 80m
        exp_alerts:
          - exp_labels: {job: r, reason: not_json, severity: warning}
            exp_annotations:
              summary: "Over 1% of messages, or over 1,000, were refused as not_json."
              runbook: docs/operations.md#rulstreamdeadletters

  - name: 30,000 dead letters in three minutes fire, however busy the workers are
    interval: 1m
    input_series:
      - series: 'rulstream_step_duration_seconds_count{job="r"}'
        values: 0+1000000x60
      - series: 'rulstream_dead_letters_total{job="r",reason="unknown_fleet"}'
        values: 0x20 10000 20000 30000x37
    alert_rule_test:
      - {alertname: RulstreamDeadLetters, eval_time: 20m}
      - alertname: RulstreamDeadLetters
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: r, reason: unknown_fleet, severity: warning}
            exp_annotations:
              summary: "Over 1% of messages, or over 1,000, were refused as unknown_fleet."
              runbook: docs/operations.md#rulstreamdeadletters
      - {alertname: RulstreamDeadLetters, eval_time: 45m}

  - name: one model error is enough
    interval: 1m
    input_series:
      - series: 'rulstream_dead_letters_total{job="r",reason="model_error"}'
        values: 0x10 1x10
      - series: 'rulstream_dead_letters_total{job="r",reason="invalid"}'
        values: 0+1x20
    alert_rule_test:
      - {alertname: RulstreamModelErrors, eval_time: 9m}
      - alertname: RulstreamModelErrors
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: r, severity: warning}
            exp_annotations:
              summary: "A model failed on a message."
              runbook: docs/operations.md#rulstreammodelerrors

  - name: silence is a share of each fleet
    interval: 1m
    input_series:
      - series: 'rulstream_units{job="r",fleet="trent",band="50%+"}'
        values: 10x90
      - series: 'rulstream_silent_units{job="r",fleet="trent"}'
        values: 5x90
      - series: 'rulstream_units{job="r",fleet="large",band="50%+"}'
        values: 100x90
      - series: 'rulstream_silent_units{job="r",fleet="large"}'
        values: 5x90
    alert_rule_test:
      - {alertname: RulstreamUnitsSilent, eval_time: 50m}
      - alertname: RulstreamUnitsSilent
        eval_time: 70m
        exp_alerts:
          - exp_labels: {job: r, fleet: trent, severity: warning}
            exp_annotations:
              summary: "50% of the units of trent are silent."
              runbook: docs/operations.md#rulstreamunitssilent

  - name: surprise counts only with enough readings
    interval: 5m
    input_series:
      - series: 'rulstream_reading_surprise_count{job="r",fleet="trent"}'
        values: 0+100x60
      - series: 'rulstream_reading_surprise_bucket{job="r",fleet="trent",le="4.0"}'
        values: 0+75x60
      - series: 'rulstream_reading_surprise_count{job="r",fleet="usual"}'
        values: 0+100x60
      - series: 'rulstream_reading_surprise_bucket{job="r",fleet="usual",le="4.0"}'
        values: 0+99x60
      - series: 'rulstream_reading_surprise_count{job="r",fleet="small"}'
        values: 0+1x60
      - series: 'rulstream_reading_surprise_bucket{job="r",fleet="small",le="4.0"}'
        values: 0+0x60
    alert_rule_test:
      - {alertname: RulstreamReadingsSurprising, eval_time: 50m}
      - alertname: RulstreamReadingsSurprising
        eval_time: 4h
        exp_alerts:
          - exp_labels: {job: r, fleet: trent, severity: warning}
            exp_annotations:
              summary: "25% of the readings of trent are far from their trend."
              runbook: docs/operations.md#rulstreamreadingssurprising

  - name: a frozen prior may be any age
    interval: 1m
    input_series:
      - series: 'rulstream_prior_age_seconds{job="r",fleet="trent"}'
        values: 2590000+60x120
      - series: 'rulstream_prior_version{job="r",fleet="trent"}'
        values: 7x120
      - series: 'rulstream_prior_age_seconds{job="r",fleet="frozen"}'
        values: 2590000+60x120
      - series: 'rulstream_prior_version{job="r",fleet="frozen"}'
        values: 1x120
    alert_rule_test:
      - {alertname: RulstreamPriorOld, eval_time: 80m}
      - alertname: RulstreamPriorOld
        eval_time: 100m
        exp_alerts:
          - exp_labels: {job: r, fleet: trent, severity: info}
            exp_annotations:
              summary: "The prior of trent has learned nothing for 30 days."
              runbook: docs/operations.md#rulstreampriorold

  - name: only critical rules are passed on
    interval: 1m
    input_series:
      - series: 'rulstream_alerts_firing{job="r",fleet="trent",rule="pull",severity="critical"}'
        values: 0x5 2x5
      - series: 'rulstream_alerts_firing{job="r",fleet="trent",rule="plan",severity="warning"}'
        values: 9x10
    alert_rule_test:
      - {alertname: RulstreamUnitsCritical, eval_time: 4m}
      - alertname: RulstreamUnitsCritical
        eval_time: 8m
        exp_alerts:
          - exp_labels: {job: r, fleet: trent, rule: pull, severity: warning}
            exp_annotations:
              summary: "pull is firing on 2 of the units of trent."
              runbook: docs/operations.md#rulstreamunitscritical

  - name: masked channels are summed over the workers
    interval: 1m
    input_series:
      - series: 'rulstream_masked_channels{instance="a",fleet="trent",channel="t30"}'
        values: 0x4 1x30
      - series: 'rulstream_masked_channels{instance="b",fleet="trent",channel="t30"}'
        values: 0x4 2x30
      - series: 'rulstream_masked_channels{instance="a",fleet="trent",channel="t50"}'
        values: 0x35
    alert_rule_test:
      - {alertname: RulstreamSensorsFaulty, eval_time: 15m}
      - alertname: RulstreamSensorsFaulty
        eval_time: 25m
        exp_alerts:
          - exp_labels: {fleet: trent, channel: t30, severity: warning}
            exp_annotations:
              summary: "t30 is masked on 3 of the units of trent."
              runbook: docs/operations.md#rulstreamsensorsfaulty
