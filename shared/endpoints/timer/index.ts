import { z } from 'zod';
import { ConfigError, messageOf } from '../../core/errors.ts';
import { derivedId, freshId } from '../../core/ids.ts';
import { booleanOption, durationOption, numberOption, parseOptions } from '../../core/options.ts';
import { DEFAULT_TIMEOUT, type Source } from '../../core/work.ts';
import type { EndpointServices, Scheme } from '../scheme.ts';
import { TimerSource, type Timing } from './source.ts';

const sharedOptions = z.object({
  /** A tick that came due while no replica ran is made up for, once, if one starts within this time. */
  catchUp: durationOption(5000).default(3_600_000),
  /** Every replica ticks, and Redis is not needed. */
  perReplica: booleanOption().default(false),
  /** How long a replica may show no sign of life before another runs its tick. */
  lease: durationOption(100).default(10_000),
  /** How long one run of the route may take. */
  timeout: durationOption().default(DEFAULT_TIMEOUT),
});

export const timerOptions = sharedOptions.extend({
  /** The time between ticks. A restart keeps the rhythm. */
  period: durationOption().default(1000),
  /** The wait before the first tick, whatever the period. */
  delay: durationOption(0).default(1000),
  /** How many ticks in all. The count begins again after 30s with no replica. */
  repeatCount: numberOption(1).optional(),
});

export const cronOptions = sharedOptions.extend({
  /** Five fields, or six with seconds first. In a URI, `+` may stand for a space. */
  schedule: z.string("must be given, as in '0 9 * * MON-FRI'").trim(),
  /** An IANA name, such as `Europe/Paris`. */
  timeZone: z.string().default('UTC'),
});

export type TimerOptions = z.input<typeof timerOptions>;
export type CronOptions = Partial<z.input<typeof cronOptions>>;

/** Long enough for a rollout, and for a replica to be started again. */
const COUNT_OUTLASTS = 30_000;

/** A first tick that came due while the stage was starting still counts. */
const LATE = 1000;

/** A schedule's state goes by what it is, so an edit starts a new one. */
async function open(
  what: unknown[],
  timing: Timing,
  perReplica: boolean,
  services: EndpointServices,
): Promise<Source> {
  const { fleet, stage, log } = services;
  const own = perReplica || !services.sharesState;
  if (own && !perReplica) log.warn('With no REDIS_URL, every replica of this stage ticks on its own');
  const name = `${stage}/${derivedId(JSON.stringify(what)).slice(0, 12)}`;
  const store = own ? services.ownStore() : await services.store();
  const identity = own ? freshId() : `${fleet.prefix}/${fleet.name}/${name}`;
  return new TimerSource(store.schedule(name), timing, identity, services);
}

export const timerScheme: Required<Pick<Scheme, 'source'>> = {
  source(location, services) {
    const options = parseOptions(timerOptions, location.options(), location.label);
    const { period, delay, repeatCount, catchUp, perReplica } = options;
    const timing: Timing = {
      ...options,
      grace: repeatCount ? COUNT_OUTLASTS : catchUp,
      first: (now) => now + delay,
      next: ({ at, count }, now) =>
        count >= (repeatCount ?? Infinity) ? undefined : now - ((now - at) % period) + period,
    };
    return open([location.address(), period, delay, repeatCount], timing, perReplica, services);
  },
};

export const cronScheme: Scheme = {
  async source(location, services) {
    const { label } = location;
    const options = parseOptions(cronOptions, location.options(), label);
    const { timeZone, catchUp, perReplica } = options;
    const schedule = options.schedule.replaceAll('+', ' ');
    const { CronExpressionParser } = await import('cron-parser');
    const after = (now: number): number =>
      CronExpressionParser.parse(schedule, { currentDate: now, tz: timeZone, hashSeed: services.stage })
        .next()
        .getTime();

    try {
      new Intl.DateTimeFormat('en', { timeZone });
    } catch {
      throw new ConfigError(`${label}: '${timeZone}' is not a time zone, such as Europe/Paris`);
    }
    let first: number;
    try {
      // The parser would fill in the fields that are missing, and tick far more often than was meant.
      if (!/^(@\w+|\S+(\s+\S+){4,5})$/.test(schedule))
        throw new Error('it needs five fields, or six with seconds first');
      if (/\?.*(^|[\s,-])\d\S*$/.test(schedule) && !/\?$/.test(schedule))
        throw new Error('Quartz and cron number the days of the week differently. Name them, as in MON-FRI');
      first = after(services.clock.now());
    } catch (error) {
      throw new ConfigError(`${label}: the schedule '${schedule}' is wrong: ${messageOf(error)}`);
    }
    const timing: Timing = {
      ...options,
      grace: catchUp,
      first: (now) => (first > now - LATE ? first : (first = after(now))),
      next: (_, now) => after(now),
    };
    return open([location.address(), schedule, timeZone], timing, perReplica, services);
  },
};
