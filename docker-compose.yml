# The orders fleet and its servers, for one machine. See docs/deployment.md.
x-stage: &stage
  image: orders:dev
  pull_policy: never
  entrypoint: [node, bin/drover.js, run, --admin-host=0.0.0.0, --admin-port=9464, --connect-timeout=1d]
  environment:
    DROVER_BROKER: ${DROVER_BROKER:-rabbitmq}
    DROVER_HTTP_HOST: 0.0.0.0
    RABBITMQ_URL: amqp://drover:drover@rabbitmq
    RABBITMQ_MANAGEMENT_URL: http://drover:drover@rabbitmq:15672
    ACTIVEMQ_URL: stomp://activemq:61613
    REDIS_URL: redis://redis
    ORDERS_PASSWORD: ${ORDERS_PASSWORD:-change-me}
  depends_on:
    rabbitmq: { condition: service_healthy }
    activemq: { condition: service_healthy }
    redis: { condition: service_healthy }
  healthcheck:
    test: [CMD, node, -e, "fetch('http://127.0.0.1:9464/readyz').then(({ ok }) => process.exit(ok ? 0 : 1))"]
    interval: 10s
    timeout: 5s
    start_period: 30s
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  restart: unless-stopped
  stop_grace_period: 35s

x-check: &check
  interval: 5s
  timeout: 10s
  retries: 24

services:
  upload:
    <<: *stage
    # One service builds the image for all, since builds of one tag at once can clash.
    build: { context: ., dockerfile: deploy/Dockerfile }
    pull_policy: build
    command: [upload]
    ports: ['127.0.0.1:8080:8080']
    volumes: ['inbox:/app/inbox']
  ingest:
    <<: *stage
    command: [ingest]
    volumes: ['inbox:/app/inbox']
  catalog:
    <<: *stage
    command: [catalog]
  price:
    <<: *stage
    command: [price]
  archive:
    <<: *stage
    command: [archive]
    volumes: ['out:/app/out']

  rabbitmq:
    image: rabbitmq:4.1-management
    # RabbitMQ keeps its data under its host's name.
    hostname: rabbitmq
    environment: { RABBITMQ_DEFAULT_USER: drover, RABBITMQ_DEFAULT_PASS: drover }
    ports: ['127.0.0.1:5672:5672', '127.0.0.1:15672:15672']
    volumes: ['rabbitmq:/var/lib/rabbitmq']
    healthcheck:
      <<: *check
      # Not rabbitmq-diagnostics: run early as root, it makes a cookie that the server cannot read.
      test: [CMD, bash, -c, ': </dev/tcp/127.0.0.1/5672']
    restart: unless-stopped

  activemq:
    image: apache/activemq-classic:6.1.7
    ports: ['127.0.0.1:61613:61613', '127.0.0.1:61616:61616']
    volumes:
      - activemq:/opt/apache-activemq/data
      - ./deploy/compose/activemq.xml:/opt/apache-activemq/conf/activemq.xml:ro
    healthcheck:
      <<: *check
      test: [CMD, bash, -c, ': </dev/tcp/127.0.0.1/61613']
    restart: unless-stopped

  redis:
    image: redis:7.4
    command: [redis-server, --appendonly, 'yes', --appendfsync, always, --maxmemory-policy, noeviction]
    ports: ['127.0.0.1:6379:6379']
    volumes: ['redis:/data']
    healthcheck:
      <<: *check
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ['127.0.0.1:9090:9090']
    volumes:
      - prometheus:/prometheus
      - ./deploy/compose/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/monitoring/alerts.yml:/etc/prometheus/alerts.yml:ro
    healthcheck:
      <<: *check
      test: [CMD, wget, -q, -O, /dev/null, 'http://127.0.0.1:9090/-/ready']
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    ports: ['127.0.0.1:3000:3000']
    volumes:
      - grafana:/var/lib/grafana
      - ./deploy/compose/grafana.yml:/etc/grafana/provisioning/datasources/prometheus.yml:ro
      - ./deploy/compose/dashboards.yml:/etc/grafana/provisioning/dashboards/drover.yml:ro
      - ./deploy/monitoring/dashboard.json:/etc/grafana/dashboards/drover.json:ro
    depends_on:
      prometheus: { condition: service_healthy }
    healthcheck:
      <<: *check
      test: [CMD, wget, -q, -O, /dev/null, 'http://127.0.0.1:3000/api/health']
    restart: unless-stopped

volumes:
  inbox:
  out:
  rabbitmq:
  activemq:
  redis:
  prometheus:
  grafana:
