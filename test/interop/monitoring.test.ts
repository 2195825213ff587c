import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { parse } from 'yaml';
import { ROOT } from '../support/cli.ts';
import { createDeployment } from '../support/deployment.ts';
import { drop, generateOrders } from '../support/orders.ts';
import { program } from '../support/servers/daemon.ts';
import { startPrometheus } from '../support/servers/prometheus.ts';
import { until } from '../support/until.ts';

const shipped = (name: string) => join(ROOT, 'deploy/monitoring', name);
const read = (name: string) => parse(readFileSync(shipped(name), 'utf8'));
const promtool = (args: string[], input?: string) =>
  execFileSync(program('promtool'), args, { input, encoding: 'utf8', stdio: 'pipe' });

const alerts: any[] = read('alerts.yml').groups[0].rules;
const dashboard = read('dashboard.json');
const filled = (query: string) =>
  query.replaceAll('$job', 'orders').replaceAll('$stage', '.*').replaceAll('$__rate_interval', '5m');
const panelQueries: string[] = dashboard.panels.flatMap(({ targets }: any) =>
  targets.map(({ expr }: any) => filled(expr)),
);

/** The names in a query that are neither functions, keywords, labels nor text. */
const metricsIn = (query: string) =>
  query
    .replace(/\{[^}]*\}|\[[^\]]*\]|\b(by|on|group_right) \([^)]*\)/g, '')
    .match(/\b(?!(and|unless)\b)[a-z_][a-z_0-9]*\b(?!\s*\()/g)!;

it('every alert has a test, and promtool passes them', () => {
  const tested = read('alerts.test.yml').tests.map(({ alert_rule_test: [{ alertname }] }: any) => alertname);
  expect(tested).toEqual(alerts.map(({ alert }) => alert));
  expect(promtool(['test', 'rules', shipped('alerts.test.yml')])).toContain('SUCCESS');
});

it('Prometheus scrapes the shipped fleet, and has what every query of the dashboard and the alerts names', async () => {
  const { launch, folder } = await createDeployment((base) => [
    `--set=inbox=${base}/in`,
    `--set=out=${base}/out`,
    '--set=password=pw',
  ]);
  const up = launch(['up']);
  await up.logged('is up');
  const workers = await until(() => up.workers.length === 5 && up.workers.map(({ admin }) => admin));
  const prometheus = await startPrometheus(workers, shipped('alerts.yml'));
  onTestFinished(() => prometheus.dispose());
  const samples = async (query: string): Promise<any[]> => (await prometheus.api('query', { query })).result;

  await until(async () => (await samples('up == 1')).length === 5);
  const { csv, summary } = generateOrders(300, 7);
  drop(join(folder, 'in'), 'a.csv', csv);
  await until(async () => (await samples('drover_queue_depth{queue=~".*reports"} == 1')).length > 0);
  await until(
    async () =>
      (await samples(`sum(max by (queue) (drover_dead_letters)) == ${summary.rejected}`)).length > 0,
  );

  for (const admin of workers) promtool(['check', 'metrics'], await (await fetch(`${admin}/metrics`)).text());
  const variables = dashboard.templating.list.flatMap(
    ({ query }: any) => /^label_values\((.*), \w+\)$/.exec(query)?.[1] ?? [],
  );
  const named = new Set(
    [...panelQueries, ...variables, ...alerts.map(({ expr }) => expr)].flatMap(metricsIn),
  );
  const known: string[] = await prometheus.api('label/__name__/values');
  expect([named.size > 15, [...named].filter((name) => !known.includes(name))]).toEqual([true, []]);
  for (const query of panelQueries)
    await until(async () => (await samples(query)).some(({ value }) => value[1] !== 'NaN'), query);

  const raised = await until(async () => {
    const { alerts: active } = await prometheus.api('alerts');
    return active.find(({ labels }: any) => labels.alertname === 'DroverDeadLetters');
  });
  expect(raised.labels).toMatchObject({ job: 'orders', stage: 'price' });
  const { groups } = await prometheus.api('rules');
  expect(groups[0].rules.map(({ health }: any) => health)).toEqual(alerts.map(() => 'ok'));
});
