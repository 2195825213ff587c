import { inject } from 'vitest';
import { RedisStore } from '../../shared/state/redis/redis-store.ts';
import { brokerConformance } from '../conformance/broker.ts';
import { deliveryConformance } from '../conformance/delivery.ts';
import { storeConformance } from '../conformance/store.ts';
import { recordingLog } from '../support/basics.ts';
import { connectRabbit, realServers } from '../support/real.ts';

brokerConformance('RabbitMQ quorum queues', connectRabbit, 'quorum');
brokerConformance('RabbitMQ classic queues', connectRabbit, 'classic');
storeConformance('Redis', () =>
  RedisStore.connect('test', { url: inject('redisUrl'), log: recordingLog().log }),
);
deliveryConformance('RabbitMQ and Redis', realServers);
