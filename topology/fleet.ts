import { fleet } from 'drover';
import { archive } from '../workers/archive.ts';
import { catalog } from '../workers/catalog.ts';
import { ingest } from '../workers/ingest.ts';
import { price } from '../workers/price.ts';
import { upload } from '../workers/upload.ts';
import { reports } from './queues.ts';

export default fleet({
  name: 'orders',
  routes: [upload, ingest, catalog, price, archive],
  external: [reports],
});
