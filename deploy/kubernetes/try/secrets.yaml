# For trying it out only.
apiVersion: v1
kind: Secret
metadata:
  name: orders
stringData:
  RABBITMQ_URL: amqp://drover:drover@rabbitmq
  REDIS_URL: redis://redis
  ORDERS_PASSWORD: change-me
---
apiVersion: v1
kind: Secret
metadata:
  name: orders-keda
stringData:
  # KEDA runs in another namespace, so this names the fleet's.
  rabbitmq.host: http://drover:drover@rabbitmq.default:15672/
