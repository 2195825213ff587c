import { expect, inject, it } from 'vitest';
import { conformance } from '../conformance/index.ts';
import { linkConformance } from '../conformance/link.ts';
import { subject } from '../conformance/subject.ts';
import { connectTo, serversOn } from '../support/real.ts';

const artemis = (url = inject('artemisUrl')) => serversOn('activemq', { ACTIVEMQ_URL: url });

conformance(subject('Artemis', artemis));
linkConformance('Artemis', () => inject('artemisUrl'), artemis, { deadQueue: 'DLQ' });

it('Artemis names a wrong password at once', async () => {
  const servers = artemis(inject('artemisUrl').replace('secret', 'wrong'));
  await expect(connectTo(servers, { connectTimeout: 600_000 })).rejects.toThrow(
    /^Refused by ActiveMQ at [^@]+: the user name or password is wrong$/,
  );
});
