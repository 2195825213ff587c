from functools import partial

import pika

from script import CONTENT_TYPES, HEADERS, PREFIX, URL, report, sample

DIRECT_REPLY_TO = "amq.rabbitmq.reply-to"
channel = pika.BlockingConnection(pika.URLParameters(URL)).channel()


def send(queue, kind, **properties):
    given = pika.BasicProperties(content_type=CONTENT_TYPES[kind], headers=HEADERS, **properties)
    channel.basic_publish("", queue, sample(kind), given)


def on_output(kind, _channel, _method, properties, body):
    report("output", kind, body, properties.headers)


def on_reply(_channel, _method, properties, body):
    report("reply", properties.correlation_id, body, properties.headers)


def on_request(kind, _channel, _method, properties, body):
    report("request", kind, body, properties.headers)
    send(properties.reply_to, kind, correlation_id=properties.correlation_id)


channel.basic_consume(DIRECT_REPLY_TO, on_reply, auto_ack=True)
for kind in CONTENT_TYPES:
    channel.basic_consume(f"{PREFIX}{kind}.out", partial(on_output, kind), auto_ack=True)
    channel.basic_consume(f"{PREFIX}{kind}.peer", partial(on_request, kind), auto_ack=True)
    send(f"{PREFIX}{kind}.in", kind, delivery_mode=2)
    send(f"{PREFIX}{kind}.service", kind, reply_to=DIRECT_REPLY_TO, correlation_id=kind)
channel.start_consuming()
