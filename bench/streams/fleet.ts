import { csv, file, fleet, gzip, httpServer, lines, route, zip } from 'drover';

const from = (name: string) => route(name).from('file:{{inbox}}?settle=0&poll=50ms');
const out = file('{{out}}', { name: 'result' });

export default fleet({
  name: 'streams',
  routes: [
    from('lines')
      .unmarshal(lines())
      .map(async function* ({ body }) {
        for await (const line of body) yield line.toUpperCase();
      })
      .to(file('{{out}}', lines(), { name: 'result', ifExists: 'append' })),
    from('csv').unmarshal(csv()).marshal(csv()).to(out),
    from('gzip').marshal(gzip()).unmarshal(gzip()).to(out),
    from('zip')
      .map(({ body }) => [body])
      .marshal(zip({ password: 'bench' }))
      .unmarshal(zip({ password: 'bench' }))
      .map(({ body }) => body[0])
      .to(out),
    from('post').to('http://127.0.0.1:{{port}}/'),
    route('receive')
      .from(httpServer('http://127.0.0.1:{{port}}/', { as: 'stream' }))
      .to(out)
      .filter(() => false),
  ],
});
