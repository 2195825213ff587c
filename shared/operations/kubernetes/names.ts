import { derivedId } from '../../core/ids.ts';
import type { Fleet } from '../../fleet/fleet.ts';

/** KEDA puts `keda-hpa-` before a name, and the whole may have 63 characters. */
const LONGEST = 54;

/** A name that Kubernetes takes. One that had to change gets a hash, so that two never become one. */
function dnsLabel(text: string): string {
  if (text.length <= LONGEST && /^[a-z0-9]([a-z0-9-]*[a-z0-9])?$/.test(text)) return text;
  const stem = text
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, '-')
    .slice(0, LONGEST - 7);
  return `${stem.replace(/-$/, '')}-${derivedId(text).slice(0, 6)}`;
}

/** The names and labels of one fleet's objects. Two copies of a fleet differ by their prefix. */
export class Names {
  readonly fleet: string;

  constructor({ name, prefix }: Fleet) {
    this.fleet = dnsLabel(prefix ? `${prefix.replace(/[._-]$/, '')}-${name}` : name);
  }

  of(part: string): string {
    return dnsLabel(`${this.fleet}-${part}`);
  }

  labels(stage?: string): Record<string, string> {
    return {
      'app.kubernetes.io/name': this.fleet,
      ...(stage !== undefined && { 'app.kubernetes.io/component': dnsLabel(stage) }),
    };
  }

  /** Of the one object of its kind that a stage, or else the fleet, has. */
  metadata(stage?: string): { name: string; labels: Record<string, string> } {
    return { name: stage === undefined ? this.fleet : this.of(stage), labels: this.labels(stage) };
  }
}
