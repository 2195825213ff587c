import { fleet } from 'drover';
import { archive } from '../workers/archive.ts';
import { catalog } from '../workers/catalog.ts';
import { ingest } from '../workers/ingest.ts';
import { price } from '../workers/price.ts';

export default fleet({ name: 'orders', routes: [ingest, catalog, price, archive] });
