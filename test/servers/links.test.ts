import { BROKER_NAMES } from '../../shared/brokers/broker.ts';
import { linkConformance } from '../conformance/link.ts';
import { serverEnv, serversOn, URL_VARIABLES } from '../support/real.ts';

for (const name of BROKER_NAMES) {
  const variable = URL_VARIABLES[name];
  const via = (url: string) => serversOn(name, { [variable]: url, BULLMQ_LOCK_DURATION: '1s' });
  linkConformance(name, () => serverEnv()[variable], via);
}
