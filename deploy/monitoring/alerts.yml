# Prometheus's alerts for every Drover fleet that it scrapes. The label `job` tells fleets apart.
groups:
  - name: drover
    rules:
      - alert: DroverWorkerDown
        expr: up == 0 and on (job) last_over_time(drover_stage_ready[1d])
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The worker {{ $labels.instance }} of {{ $labels.job }} does not answer
          action: Read its last log lines. What it held has gone back to its queue.

      # A stopped container or a deleted pod is no longer scraped, so only its absence shows.
      - alert: DroverStageDown
        expr: |
          max by (job, stage) (last_over_time(drover_stage_min_replicas[6h])) > 0
            unless on (job, stage) drover_stage_ready == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No replica of {{ $labels.stage }} is taking work
          action: Start it, or read why it is unready in its log. If the stage was removed, silence this for 6 hours.

      - alert: DroverConnectionDown
        expr: min by (job, to) (drover_connection_up) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: A worker of {{ $labels.job }} cannot reach its {{ $labels.to }}
          action: Mend the server. The workers reconnect by themselves.

      # The stages that feed a queue report its depth too, so this fires even if the stage has no replica.
      - alert: DroverStageStalled
        expr: |
          max by (job, stage) (drover_queue_depth{stage!=""}) > 0
            unless on (job, stage) rate(drover_messages_total{outcome!="released"}[5m]) > 0
            unless on (job, stage) rate(drover_parts_total{outcome!="released"}[5m]) > 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: '{{ $value }} messages wait for {{ $labels.stage }}, which finishes none'
          action: See whether it has replicas, and what they are waiting for.

      - alert: DroverLongWait
        expr: histogram_quantile(0.5, sum by (job, stage, le) (rate(drover_queue_wait_seconds_bucket[5m]))) > 300
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Most messages wait over 5 minutes for {{ $labels.stage }}
          action: Give it more replicas or concurrency, or find its slow endpoint.

      - alert: DroverDeadLetters
        expr: max by (job, stage) (drover_dead_letters) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.stage }} has {{ $value }} dead letters'
          action: Run `drover dead list {{ $labels.stage }}`, mend the cause, and replay them.

      - alert: DroverParkedGroups
        expr: max by (job, stage, step) (drover_parked_groups) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.stage }} has given up {{ $value }} groups at {{ $labels.step }}'
          action: Run `drover dead list {{ $labels.stage }}`, mend the cause, and replay them.

      - alert: DroverOldOpenGroup
        expr: max by (job, stage, step) (drover_oldest_open_group_seconds) > 6 * 3600
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A group of {{ $labels.stage }} has been open for {{ $value | humanizeDuration }}
          action: Run `drover groups list` to see what it lacks.

      - alert: DroverGroupsPilingUp
        expr: max by (job, stage, step) (drover_finished_groups) > 500
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: '{{ $value }} finished groups of {{ $labels.stage }} wait to be emitted'
          action: The steps after {{ $labels.step }} are too slow, or are failing. At 1,000 the stage takes in no more.

      - alert: DroverManyRetries
        expr: |
          sum by (job, stage) (rate(drover_retries_total[5m]))
            / sum by (job, stage) (
              rate(drover_messages_total[5m]) + rate(drover_parts_total[5m]) + rate(drover_emissions_total[5m])
            ) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $value | humanizePercentage }} of the runs of {{ $labels.stage }} are put off for a retry'
          action: Its log lines that start with "Will retry" have the cause.

      - alert: DroverEndpointFailing
        expr: |
          sum by (job, stage, uri) (rate(drover_endpoint_failures_total[5m]))
            / sum by (job, stage, uri) (rate(drover_endpoint_duration_seconds_count[5m])) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $value | humanizePercentage }} of the calls from {{ $labels.stage }} to {{ $labels.uri }} fail'
          action: The stage's log has the errors.

      # Two missed heartbeats cost a worker its connection, and a missed lease its group.
      - alert: DroverEventLoopBlocked
        expr: |
          max_over_time(nodejs_eventloop_lag_max_seconds[5m])
            * on (job, instance) group_right () group by (job, instance, stage) (drover_stage_ready) > 2
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.stage }} at {{ $labels.instance }} keeps blocking its event loop, for up to {{ $value | humanizeDuration }}'
          action: Break up its long computation or move it to a thread, or give it more CPU.
