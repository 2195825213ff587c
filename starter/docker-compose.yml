# The fleet and its servers, for one machine.
x-stage: &stage
  image: starter:dev
  pull_policy: never
  environment:
    DROVER_HTTP_HOST: 0.0.0.0
    RABBITMQ_URL: amqp://drover:drover@rabbitmq
    REDIS_URL: redis://redis
  depends_on:
    rabbitmq: { condition: service_healthy }
    redis: { condition: service_healthy }
  healthcheck:
    test: [CMD, node, -e, "fetch('http://127.0.0.1:9464/readyz').then(({ ok }) => process.exit(ok ? 0 : 1))"]
  init: true
  restart: unless-stopped
  # Longer than a worker's drain.
  stop_grace_period: 35s

services:
  receive:
    <<: *stage
    # One service builds the image for all.
    build: .
    pull_policy: build
    command: [run, receive]
    ports: ['127.0.0.1:8080:8080']
  bill:
    <<: *stage
    command: [run, bill]

  rabbitmq:
    image: rabbitmq:4.1-management
    # RabbitMQ keeps its data under its host's name.
    hostname: rabbitmq
    environment: { RABBITMQ_DEFAULT_USER: drover, RABBITMQ_DEFAULT_PASS: drover }
    ports: ['127.0.0.1:5672:5672', '127.0.0.1:15672:15672']
    volumes: ['rabbitmq:/var/lib/rabbitmq']
    healthcheck: { test: [CMD, bash, -c, ': </dev/tcp/127.0.0.1/5672'], interval: 5s, retries: 24 }
    restart: unless-stopped

  redis:
    image: redis:7.4
    command: [redis-server, --appendonly, 'yes', --appendfsync, always, --maxmemory-policy, noeviction]
    ports: ['127.0.0.1:6379:6379']
    volumes: ['redis:/data']
    healthcheck: { test: [CMD-SHELL, redis-cli ping | grep -q PONG], interval: 5s, retries: 24 }
    restart: unless-stopped

volumes:
  rabbitmq:
  redis:
