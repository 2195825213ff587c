import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PrometheusRule } from '@kubernetes-models/prometheus-operator/monitoring.coreos.com/v1';
import { route } from 'drover';
import { Redis } from 'ioredis';
import { ConfigMap } from 'kubernetes-models/v1';
import { describe, expect, inject, it, onTestFinished } from 'vitest';
import { parse, parseAllDocuments } from 'yaml';
import { tempFolder } from '../support/basics.ts';
import { drover, ROOT } from '../support/cli.ts';
import { manifests } from '../support/manifests.ts';
import { management, serversOn } from '../support/real.ts';
import { createRig } from '../support/rig.ts';
import { latch, until } from '../support/until.ts';

describe('drover k8s', () => {
  const k8s = (...args: string[]) =>
    drover(['k8s', '--broker=rabbitmq', ...args], { env: { ORDERS_INBOX: 'mine' } });

  it("finds deploy/ up to date. If not, run 'npm run manifests'", async () => {
    expect(await k8s('--out=deploy/kubernetes/base', '--check')).toMatchObject({ code: 0, stderr: '' });
  });

  it('prints the alerts and the dashboard as valid objects, with no fleet', async () => {
    const { stdout } = await drover(['k8s', '--monitoring'], { cwd: tempFolder() });
    const [rule, map] = parseAllDocuments(stdout, { version: '1.1' }).map((document) => document.toJS());
    new PrometheusRule(rule).validate();
    new ConfigMap(map).validate();
    const shipped = (name: string) => readFileSync(join(ROOT, 'deploy/monitoring', name), 'utf8');
    expect([rule.spec, map.data['drover.json']]).toEqual([
      parse(shipped('alerts.yml')),
      shipped('dashboard.json'),
    ]);
  });

  it('fails a check once the fleet has changed, and overwrites no file of others', async () => {
    const folder = tempFolder();
    await k8s('--out', folder);
    expect(await k8s('--out', folder, '--check', '--set=out=no')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('out of date'),
    });
    expect((await k8s('--set=out=no')).stdout).toContain('value: "no"');

    writeFileSync(join(folder, 'kustomization.yaml'), 'mine');
    expect(await k8s('--out', folder)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('left alone'),
    });
    expect(readFileSync(join(folder, 'kustomization.yaml'), 'utf8')).toBe('mine');
  });
});

/** What KEDA's scalers read for a trigger. */
const READINGS: Record<string, (metadata: any) => Promise<number>> = {
  rabbitmq: async ({ queueName }) =>
    ((await (await management(`queues/%2F/${queueName}`)).json()) as any).messages,
  async bullmq({ listName }) {
    const redis = new Redis(inject('redisUrl'));
    onTestFinished(() => redis.disconnect());
    return (await redis.type(listName)) === 'zset' ? redis.zcard(listName) : redis.llen(listName);
  },
};

it.each(Object.entries(READINGS))(
  'on %s, the scaler sees one long job, and then none',
  async (broker, read) => {
    const [rig, held] = [await createRig(serversOn(broker)), latch()];
    const routes = [
      route('a')
        .from('queue:in')
        .deploy({ minReplicas: 0 })
        .tap(() => held.opened),
    ];
    const [{ spec }] = manifests(routes, { broker, prefix: rig.prefix }).ofKind('ScaledObject');
    const metric = async () =>
      Math.max(...(await Promise.all<number>(spec.triggers.map(({ metadata }: any) => read(metadata)))));

    const worker = await rig.start(routes);
    await rig.send('in', 1);
    await until(async () => worker.stages[0]?.inFlight === 1 && (await metric()) === 1);
    held.open();
    await until(async () => (await metric()) === 0);
    expect(rig.count('completed')).toBe(1);
  },
);
