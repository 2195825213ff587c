// The decorators are applied by hand, so that it needs no build. The bodies have no envelope, as the others' have none.
import 'reflect-metadata';
import { Controller, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClientProxyFactory, Ctx, EventPattern, Payload, Transport } from '@nestjs/microservices';
import { lastValueFrom } from 'rxjs';
import { change, PREFETCH, prefix } from './work.js';

const on = (queue, options) => ({
  transport: Transport.RMQ,
  options: {
    urls: [process.env.RABBITMQ_URL],
    socketOptions: { connectionOptions: { noDelay: true } },
    queue: prefix + queue,
    noAssert: true,
    ...options,
  },
});
const out = ClientProxyFactory.create(
  on('out', { persistent: true, serializer: { serialize: ({ data }) => data } }),
);
await out.connect();

class Relay {
  async relay(order, context) {
    await lastValueFrom(out.emit('order', change(order)), { defaultValue: undefined });
    context.getChannelRef().ack(context.getMessage());
  }
}
Payload()(Relay.prototype, 'relay', 0);
Ctx()(Relay.prototype, 'relay', 1);
EventPattern('order')(Relay.prototype, 'relay', Object.getOwnPropertyDescriptor(Relay.prototype, 'relay'));
Controller()(Relay);

class App {}
Module({ controllers: [Relay] })(App);

const deserializer = { deserialize: (data) => ({ pattern: 'order', data }) };
const app = await NestFactory.createMicroservice(App, {
  ...on('in', { noAck: false, prefetchCount: PREFETCH, deserializer }),
  logger: ['error'],
});
await app.listen();
