// The command `demo`, from a CSV file to an archive that another program opens.
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { filesIn } from '../support/basics.ts';
import { createDeployment } from '../support/deployment.ts';
import { generateOrders, HEADER, openArchive, sevenZip } from '../support/orders.ts';

describe.each(['memory', 'rabbitmq', 'activemq', 'bullmq'])('the demo, on %s', (broker) => {
  async function demo(content: string, ...flags: string[]) {
    const deployment = await createDeployment();
    const [input, out] = [join(deployment.folder, 'my orders.txt'), join(deployment.folder, 'out?')];
    writeFileSync(input, content);
    const result = await deployment.run([
      'demo',
      input,
      '--broker',
      broker,
      '--out',
      out,
      '--password',
      'p{{w}}',
      ...flags,
    ]);
    return {
      ...deployment,
      ...result,
      input,
      out,
      open: (name = 'my orders.zip') => openArchive(join(out, name), 'p{{w}}'),
    };
  }

  it('writes an archive that 7-Zip opens with the password, and not without', async () => {
    const { csv, summary } = generateOrders(2000, 500);
    const { code, stdout, out, open } = await demo(csv);
    expect([code, stdout.split('\n')[0]]).toEqual([0, `1,996 priced, 4 rejected, total ${summary.total}`]);
    expect(stdout).not.toContain('p{{w}}');

    const archive = await open();
    expect(archive.summary).toEqual(summary);
    expect(archive.rejects).toBe(
      `line,reason\n${[501, 1001, 1501, 2001].map((line) => `${line},Unknown product 999\n`).join('')}`,
    );
    const orderIds = (text: string) =>
      text
        .trim()
        .split('\n')
        .filter((line) => !line.includes(',999,'))
        .map((line) => line.split(',')[0]);
    expect(orderIds(archive.priced)).toEqual(orderIds(csv));
    await expect(sevenZip('t', '-pwrong', join(out, 'my orders.zip'))).rejects.toThrow('Wrong password');
    expect((await sevenZip('l', '-slt', join(out, 'my orders.zip'))).match(/Method = AES-256/g)).toHaveLength(
      3,
    );
  });

  it('gives an empty archive for a file with only a header', async () => {
    expect(await (await demo(`${HEADER}\n`)).open()).toEqual({
      priced: 'orderID,productID,productName,unitPrice,quantity,discount,total\n',
      rejects: 'line,reason\n',
      summary: { lines: 0, priced: 0, rejected: 0, total: '0' },
    });
  });

  it('names the column that a file lacks, and leaves the file', async () => {
    const { code, stderr, input, out } = await demo('orderID,productID,unitPrice,discount\n1,101,1,0\n');
    expect([code, existsSync(input), filesIn(out)]).toEqual([1, true, []]);
    expect(stderr).toContain("lacks the column 'quantity'");
  });

  it('marks the archive of a file that breaks part way as incomplete, and fails', async () => {
    const { code, stderr, open } = await demo(`${HEADER}\n1,101,1.10,3,0\n"2,101,1,1,0\n`);
    expect([code, (await open('my orders.incomplete.zip')).summary.total]).toEqual([1, '3.3']);
    expect(stderr).toContain('Line 3 opens a quote that is never closed');
  });
});

it('the demo makes up a password for the sample, and prints it', async () => {
  const { run, folder } = await createDeployment();
  const { stdout } = await run(['demo', '--broker=memory'], { cwd: folder });
  const { summary, rejects } = await openArchive(
    join(folder, 'out/orders.zip'),
    /Password: (\w+)/.exec(stdout)![1]!,
  );
  expect(summary).toEqual({ lines: 16, priced: 12, rejected: 4, total: '401.078' });
  expect(rejects.split('\n')).toEqual([
    'line,reason',
    '7,quantity: must be a whole number above 0',
    '10,Unknown product 999',
    '13,"discount: must be a fraction from 0 to 1, such as 0.15"',
    '15,"The line has 6 fields, but the header has 5"',
    '',
  ]);
});

it('the demo refuses queues that a fleet is reading', async () => {
  const { launch, run } = await createDeployment((base) => [
    `--set=inbox=${base}/in`,
    `--set=out=${base}/out`,
    '--set=password=pw',
  ]);
  await launch(['up']).logged('is up');
  expect(await run(['demo'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Another fleet is reading'),
  });
});
