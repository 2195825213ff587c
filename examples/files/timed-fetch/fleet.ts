import { fleet, json, route } from 'drover';

// Both endpoints are settings: settings.yaml has those for a laptop, and settings.production.yaml the real ones.
const collect = route('collect')
  .from('timer:collect?period={{every}}')
  .pollEnrich<AsyncIterable<Uint8Array>>('{{source}}', { timeout: 0 })
  .filter((message): message is typeof message & { body: object } => message.body !== undefined)
  .unmarshal(json())
  .to('{{target}}');

export default fleet({ name: 'rates', routes: [collect] });
