import { csv, Reject, resource, route } from 'drover';
import { products } from '../topology/queues.ts';

const productNames = resource(async ({ read }) => {
  const names = new Map<string, string>();
  const format = csv({ columns: ['productID', 'productName'], charset: '{{charset:auto}}' });
  for await (const row of await read('{{catalog}}', format)) {
    const [id, name] = [row.productID.trim(), row.productName.trim()];
    if ((names.get(id) ?? name) !== name) throw new Error(`Product ${id} has two names`);
    names.set(id, name);
  }
  return names;
});

/** Answers requests for a product. A `Reject` reaches the caller as one, so an unknown product is not retried. */
export const catalog = route('catalog')
  .from(products)
  .uses(productNames)
  .map(({ body: { id } }, { use }) => {
    const name = use(productNames).get(id);
    if (name === undefined) throw new Reject(`Unknown product ${id}`);
    return { id, name };
  });
