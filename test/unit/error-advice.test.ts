import { DroverError, HttpError, Reject, route } from 'drover';
import { expect, it } from 'vitest';
import { failing, started } from '../support/basics.ts';

it("an error has advice if its code is one of Drover's", () => {
  const errors = [new Reject('No'), new HttpError('No', { status: 404 }), new DroverError('MINE', 'No')];
  expect(errors.map(({ advice }) => advice)).toEqual([
    expect.stringContaining('replay'),
    expect.stringContaining('HttpError'),
    undefined,
  ]);
});

it('the log line of a message that is given up has the code and the advice', async () => {
  const error = new Reject('No');
  const t = await started([route('work').from('queue:in').tap(failing(error))]);
  t.deadLetters().expectCount(1);
  await t.send('queue:in', 1);
  await t.assertSatisfied();
  expect(t.logs.find(({ msg }) => msg.startsWith('Given up'))).toMatchObject({
    code: 'DROVER_REJECTED',
    advice: error.advice,
  });
});
