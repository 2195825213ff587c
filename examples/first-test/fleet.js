import { fleet, route } from 'drover';

const greet = route('greet')
  .from('queue:users')
  .filter('${body.id} != null')
  .requestD('{{api}}/users/${body.id}')
  .map(({ body }) => `Hello ${body.name}`)
  .to('queue:greetings');

export default fleet({ name: 'greeter', routes: [greet] });
