# promtool test rules deploy/monitoring/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: a worker that does not answer, and not a target of another job
    interval: 1m
    input_series:
      - { series: 'up{job="j",instance="a"}', values: '1 1 0x30' }
      - { series: 'up{job="j",instance="b"}', values: '1x30' }
      - { series: 'up{job="other",instance="c"}', values: '0x30' }
      - { series: 'drover_stage_ready{job="j",instance="a",stage="price"}', values: '1 1 stale' }
    alert_rule_test:
      - { eval_time: 6m, alertname: DroverWorkerDown }
      - eval_time: 20m
        alertname: DroverWorkerDown
        exp_alerts:
          - exp_labels: { severity: warning, job: j, instance: a }
            exp_annotations:
              summary: The worker a of j does not answer
              action: Read its last log lines. What it held has gone back to its queue.

  - name: a stage that has vanished, and not one that runs or that may have no replica
    interval: 1m
    input_series:
      - { series: 'drover_stage_min_replicas{job="j",stage="upload"}', values: '1 1 stale' }
      - { series: 'drover_stage_ready{job="j",stage="upload"}', values: '1 1 stale' }
      - { series: 'drover_stage_min_replicas{job="j",stage="resting"}', values: '0 0 stale' }
      - { series: 'drover_stage_ready{job="j",stage="resting"}', values: '1 1 stale' }
      - { series: 'drover_stage_min_replicas{job="j",stage="price"}', values: '1x30' }
      - { series: 'drover_stage_ready{job="j",stage="price"}', values: '1x30' }
    alert_rule_test:
      - { eval_time: 6m, alertname: DroverStageDown }
      - eval_time: 20m
        alertname: DroverStageDown
        exp_alerts:
          - exp_labels: { severity: critical, job: j, stage: upload }
            exp_annotations:
              summary: No replica of upload is taking work
              action: Start it, or read why it is unready in its log. If the stage was removed, silence this for 6 hours.

  - name: a connection that stays down in one replica, and not one that comes back
    interval: 1m
    input_series:
      - { series: 'drover_connection_up{job="j",instance="a",to="store"}', values: '1 0x10' }
      - { series: 'drover_connection_up{job="j",instance="b",to="store"}', values: '1x10' }
      - { series: 'drover_connection_up{job="j",instance="a",to="broker"}', values: '1 1 1 0 1x10' }
    alert_rule_test:
      - { eval_time: 2m, alertname: DroverConnectionDown }
      - eval_time: 3m
        alertname: DroverConnectionDown
        exp_alerts:
          - exp_labels: { severity: critical, job: j, to: store }
            exp_annotations:
              summary: A worker of j cannot reach its store
              action: Mend the server. The workers reconnect by themselves.

  - name: a backlog with no replica, and not one that is worked on or that is for others
    interval: 1m
    input_series:
      - { series: 'drover_queue_depth{job="j",stage="price",queue="lines"}', values: '7x30' }
      - { series: 'drover_queue_depth{job="j",stage="busy",queue="b"}', values: '900x30' }
      - { series: 'drover_messages_total{job="j",stage="busy",outcome="completed"}', values: '0+5x30' }
      - { series: 'drover_queue_depth{job="j",stage="splitting",queue="s"}', values: '3x30' }
      - { series: 'drover_parts_total{job="j",stage="splitting",outcome="completed"}', values: '0+5x30' }
      - { series: 'drover_queue_depth{job="j",stage="idle",queue="i"}', values: '0x30' }
      - { series: 'drover_queue_depth{job="j",queue="reports"}', values: '40x30' }
    alert_rule_test:
      - { eval_time: 9m, alertname: DroverStageStalled }
      - eval_time: 15m
        alertname: DroverStageStalled
        exp_alerts:
          - exp_labels: { severity: critical, job: j, stage: price }
            exp_annotations:
              summary: 7 messages wait for price, which finishes none
              action: See whether it has replicas, and what they are waiting for.

  - name: a long wait for most messages, and not for a few
    interval: 1m
    input_series:
      - { series: 'drover_queue_wait_seconds_bucket{job="j",stage="price",le="300"}', values: '0+1x30' }
      - { series: 'drover_queue_wait_seconds_bucket{job="j",stage="price",le="900"}', values: '0+10x30' }
      - { series: 'drover_queue_wait_seconds_bucket{job="j",stage="price",le="+Inf"}', values: '0+10x30' }
      - { series: 'drover_queue_wait_seconds_bucket{job="j",stage="quick",le="300"}', values: '0+9x30' }
      - { series: 'drover_queue_wait_seconds_bucket{job="j",stage="quick",le="900"}', values: '0+10x30' }
      - { series: 'drover_queue_wait_seconds_bucket{job="j",stage="quick",le="+Inf"}', values: '0+10x30' }
    alert_rule_test:
      - { eval_time: 14m, alertname: DroverLongWait }
      - eval_time: 20m
        alertname: DroverLongWait
        exp_alerts:
          - exp_labels: { severity: warning, job: j, stage: price }
            exp_annotations:
              summary: Most messages wait over 5 minutes for price
              action: Give it more replicas or concurrency, or find its slow endpoint.

  - name: dead letters, counted once however many replicas report them
    interval: 1m
    input_series:
      - { series: 'drover_dead_letters{job="j",instance="a",stage="price"}', values: '0 3x10' }
      - { series: 'drover_dead_letters{job="j",instance="b",stage="price"}', values: '0 3x10' }
      - { series: 'drover_dead_letters{job="j",instance="c",stage="mended"}', values: '2 2 2 0x10' }
    alert_rule_test:
      - { eval_time: 5m, alertname: DroverDeadLetters }
      - eval_time: 6m
        alertname: DroverDeadLetters
        exp_alerts:
          - exp_labels: { severity: warning, job: j, stage: price }
            exp_annotations:
              summary: price has 3 dead letters
              action: Run `drover dead list price`, mend the cause, and replay them.

  - name: parked groups
    interval: 1m
    input_series:
      - { series: 'drover_parked_groups{job="j",stage="archive",step="gather1"}', values: '0 2x10' }
      - { series: 'drover_parked_groups{job="j",stage="digest",step="aggregate1"}', values: '0x10' }
    alert_rule_test:
      - { eval_time: 5m, alertname: DroverParkedGroups }
      - eval_time: 6m
        alertname: DroverParkedGroups
        exp_alerts:
          - exp_labels: { severity: warning, job: j, stage: archive, step: gather1 }
            exp_annotations:
              summary: archive has given up 2 groups at gather1
              action: Run `drover dead list archive`, mend the cause, and replay them.

  - name: a group that stays open
    interval: 1m
    input_series:
      - {
          series: 'drover_oldest_open_group_seconds{job="j",stage="archive",step="gather1"}',
          values: '21300+60x30',
        }
      - {
          series: 'drover_oldest_open_group_seconds{job="j",stage="digest",step="aggregate1"}',
          values: '3600+60x30',
        }
    alert_rule_test:
      - { eval_time: 10m, alertname: DroverOldOpenGroup }
      - eval_time: 15m
        alertname: DroverOldOpenGroup
        exp_alerts:
          - exp_labels: { severity: warning, job: j, stage: archive, step: gather1 }
            exp_annotations:
              summary: A group of archive has been open for 6h 10m 0s
              action: Run `drover groups list` to see what it lacks.

  - name: finished groups that pile up, and not a burst of them
    interval: 1m
    input_series:
      - { series: 'drover_finished_groups{job="j",stage="archive",step="gather1"}', values: '900x30' }
      - { series: 'drover_finished_groups{job="j",stage="digest",step="aggregate1"}', values: '900x10 0x20' }
    alert_rule_test:
      - { eval_time: 14m, alertname: DroverGroupsPilingUp }
      - eval_time: 16m
        alertname: DroverGroupsPilingUp
        exp_alerts:
          - exp_labels: { severity: warning, job: j, stage: archive, step: gather1 }
            exp_annotations:
              summary: 900 finished groups of archive wait to be emitted
              action: The steps after gather1 are too slow, or are failing. At 1,000 the stage takes in no more.

  - name: many retries among all kinds of run, and not a few
    interval: 1m
    input_series:
      - { series: 'drover_retries_total{job="j",stage="price"}', values: '0+6x30' }
      - { series: 'drover_messages_total{job="j",stage="price"}', values: '0+2x30' }
      - { series: 'drover_parts_total{job="j",stage="price"}', values: '0+6x30' }
      - { series: 'drover_emissions_total{job="j",stage="price"}', values: '0+4x30' }
      - { series: 'drover_retries_total{job="j",stage="calm"}', values: '0+1x30' }
      - { series: 'drover_messages_total{job="j",stage="calm"}', values: '0+0x30' }
      - { series: 'drover_parts_total{job="j",stage="calm"}', values: '0+9x30' }
      - { series: 'drover_emissions_total{job="j",stage="calm"}', values: '0+1x30' }
    alert_rule_test:
      - { eval_time: 9m, alertname: DroverManyRetries }
      - eval_time: 15m
        alertname: DroverManyRetries
        exp_alerts:
          - exp_labels: { severity: warning, job: j, stage: price }
            exp_annotations:
              summary: 50% of the runs of price are put off for a retry
              action: Its log lines that start with "Will retry" have the cause.

  - name: an endpoint that mostly fails
    interval: 1m
    input_series:
      - {
          series: 'drover_endpoint_failures_total{job="j",stage="price",uri="queue:products"}',
          values: '0+9x30',
        }
      - {
          series: 'drover_endpoint_duration_seconds_count{job="j",stage="price",uri="queue:products"}',
          values: '0+12x30',
        }
      - {
          series: 'drover_endpoint_failures_total{job="j",stage="price",uri="queue:priced"}',
          values: '0+1x30',
        }
      - {
          series: 'drover_endpoint_duration_seconds_count{job="j",stage="price",uri="queue:priced"}',
          values: '0+12x30',
        }
    alert_rule_test:
      - { eval_time: 9m, alertname: DroverEndpointFailing }
      - eval_time: 15m
        alertname: DroverEndpointFailing
        exp_alerts:
          - exp_labels: { severity: warning, job: j, stage: price, uri: 'queue:products' }
            exp_annotations:
              summary: 75% of the calls from price to queue:products fail
              action: The stage's log has the errors.

  - name: an event loop that is blocked again and again, and not once, nor in another program
    interval: 1m
    input_series:
      - { series: 'nodejs_eventloop_lag_max_seconds{job="j",instance="a"}', values: '3x30' }
      - { series: 'nodejs_eventloop_lag_max_seconds{job="j",instance="b"}', values: '0x10 9 0x20' }
      - { series: 'nodejs_eventloop_lag_max_seconds{job="other",instance="c"}', values: '3x30' }
      - { series: 'drover_stage_ready{job="j",instance="a",stage="price"}', values: '0x30' }
      - { series: 'drover_stage_ready{job="j",instance="b",stage="archive"}', values: '1x30' }
    alert_rule_test:
      - { eval_time: 9m, alertname: DroverEventLoopBlocked }
      - eval_time: 15m
        alertname: DroverEventLoopBlocked
        exp_alerts:
          - exp_labels: { severity: warning, job: j, stage: price, instance: a }
            exp_annotations:
              summary: price at a keeps blocking its event loop, for up to 3s
              action: Break up its long computation or move it to a thread, or give it more CPU.
