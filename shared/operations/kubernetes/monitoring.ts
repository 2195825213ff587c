const metadata = { name: 'drover', labels: { 'app.kubernetes.io/name': 'drover' } };

/** One pair serves every fleet that a Prometheus scrapes. `rules` is a parsed rule file, and `dashboard` is JSON. */
export function monitoringOf(rules: unknown, dashboard: string): object[] {
  return [
    { apiVersion: 'monitoring.coreos.com/v1', kind: 'PrometheusRule', metadata, spec: rules },
    {
      apiVersion: 'v1',
      kind: 'ConfigMap',
      // The sidecar of Grafana's Helm chart looks for this label.
      metadata: { ...metadata, labels: { ...metadata.labels, grafana_dashboard: '1' } },
      data: { 'drover.json': dashboard },
    },
  ];
}
