import { plainActiveMq } from './activemq.ts';
import { plainBullMq } from './bullmq.ts';
import { plainRabbitMq } from './rabbitmq.ts';

export const PLAIN_CLIENTS = { rabbitmq: plainRabbitMq, activemq: plainActiveMq, bullmq: plainBullMq };
