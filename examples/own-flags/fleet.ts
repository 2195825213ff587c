// npx drover up --fleet examples/own-flags/fleet.ts --help
// npx drover up --fleet examples/own-flags/fleet.ts --team ops --schedule '*/5 * * * * *'
import { fleet, route, setting } from 'drover';
import { z } from 'zod';

const team = setting('team', { help: 'Who is reminded', schema: z.enum(['ops', 'dev']) });
const schedule = setting('schedule', { help: 'When, as in cron', default: '0 9 * * MON-FRI' });
const zone = setting('zone', { help: 'The time zone of the schedule', default: 'Europe/Paris' });

const remind = route('remind')
  .from('cron:remind', { schedule: '{{schedule}}', timeZone: '{{zone}}' })
  .log('Stand-up for {{team}}, due at ${body.at}');

export default fleet({ name: 'standup', routes: [remind], settings: [team, schedule, zone] });
