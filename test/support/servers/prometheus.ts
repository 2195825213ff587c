import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Daemon, freePorts, handle, program } from './daemon.ts';

/** Scrapes the workers at these addresses every second, as the job `orders`. */
export async function startPrometheus(workers: string[], ruleFile: string) {
  const folder = mkdtempSync(join(tmpdir(), 'drover-prometheus-'));
  const address = `127.0.0.1:${(await freePorts(1))[0]}`;
  const config = {
    global: { scrape_interval: '1s', evaluation_interval: '1s' },
    rule_files: [ruleFile],
    scrape_configs: [
      { job_name: 'orders', static_configs: [{ targets: workers.map((url) => new URL(url).host) }] },
    ],
  };
  writeFileSync(join(folder, 'prometheus.yml'), JSON.stringify(config));
  const flags = [
    `--config.file=${folder}/prometheus.yml`,
    `--storage.tsdb.path=${folder}/data`,
    `--web.listen-address=${address}`,
  ];
  const isUp = () =>
    fetch(`http://${address}/-/ready`).then(
      ({ ok }) => ok,
      () => false,
    );
  const daemon = new Daemon([program('prometheus'), ...flags], folder, isUp);
  await daemon.start();
  return {
    /** It throws for a query that Prometheus refuses. */
    async api(path: string, parameters: Record<string, string> = {}): Promise<any> {
      const response = await fetch(
        `http://${address}/api/v1/${path}?${new URLSearchParams(parameters).toString()}`,
      );
      const { data, error } = (await response.json()) as any;
      if (error) throw new Error(`${JSON.stringify(parameters)}: ${error}`);
      return data;
    },
    ...handle(folder, daemon),
  };
}
