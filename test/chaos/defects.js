// Module hooks that break the engine as it is loaded, to show that the checker can fail.

export const DEFECTS = {
  'early-ack': ['const work = new QueueWork(this.reading, delivery);', '$& delivery.ack();'],
  'no-duplicate-check': [/messageId: message\.id,(?=\s+record)/, 'messageId: String(Math.random()),'],
};

let defect;

export function initialize(name) {
  defect = DEFECTS[name];
}

export async function load(url, context, next) {
  const loaded = await next(url, context);
  return url.includes('/dist/lib/')
    ? { ...loaded, source: String(loaded.source).replace(...defect) }
    : loaded;
}
