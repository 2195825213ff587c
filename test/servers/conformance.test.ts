import { inject } from 'vitest';
import { RedisStore } from '../../shared/state/redis/redis-store.ts';
import { brokerConformance } from '../conformance/broker.ts';
import { coordinationConformance } from '../conformance/coordination.ts';
import { conformance } from '../conformance/index.ts';
import { storeConformance } from '../conformance/store.ts';
import { subject } from '../conformance/subject.ts';
import { recordingLog } from '../support/basics.ts';
import { serversOn } from '../support/real.ts';

const rabbit = subject('RabbitMQ', () => serversOn('rabbitmq'));
conformance(rabbit);
brokerConformance(rabbit, 'classic');
conformance(subject('Classic', () => serversOn('activemq')));
conformance(subject('BullMQ', () => serversOn('bullmq')));
const redis = () => RedisStore.connect('test', { url: inject('redisUrl'), log: recordingLog().log });
storeConformance('Redis', redis);
coordinationConformance('Redis', redis);
