import { join } from 'node:path';
import { http, httpServer, route } from 'drover';
import { expect, it } from 'vitest';
import { started } from '../support/basics.ts';

const [ca, cert, key] = ['ca', 'cert', 'key'].map((name) =>
  join(process.env.TEST_CERTIFICATES!, `${name}.pem`),
);

it('HTTPS is served and called with a private CA, and each end says what the other lacks', async () => {
  const t = await started([
    route('serve')
      .from(httpServer('https://:0/', { ca, cert, key }))
      .map(() => 'in'),
  ]);
  const url = await t.urlOf('serve');
  const call = (options: object) => t.request(http(url, options), undefined);

  expect(await call({ ca, cert, key })).toBe('in');
  await expect(call({ cert, key })).rejects.toThrow("Give its CA in the option 'ca'");
  await expect(call({ ca })).rejects.toMatchObject({ name: 'HttpError', status: undefined });
  await expect(call({ ca, cert, key: ca })).rejects.toThrow("The options 'cert' and 'key' cannot be used");
});
