import { file, HttpResponse, httpServer, Reject, route, type UploadedFile } from 'drover';

/** A name that is taken gets a number. One that starts with a dot would never be read. */
const inbox = file<UploadedFile>('{{inbox}}', { name: ({ body }) => body.name.replace(/^\.+/, '_') });

/** Takes `curl -F file=@orders.csv`, and answers once the file is safe in the inbox. Its size costs no memory. */
export const upload = route('upload')
  .from(
    httpServer('http://{{upload::8080}}/orders', {
      method: 'POST',
      as: 'form',
      spool: '{{inbox}}/.drover',
      concurrency: 20,
    }),
  )
  .tap(({ body: { files } }) => {
    if (files.length === 0) throw new Reject('There is no file. Send one as with curl -F file=@orders.csv');
    const odd = files.find(({ name }) => !/\.csv$/i.test(name));
    if (odd) throw new Reject(`The name ${JSON.stringify(odd.name)} must end in .csv`);
  })
  .split(
    ({ body }) => body.files,
    (each) => each.request(inbox),
    {
      merge: (_, written) =>
        new HttpResponse({ status: 202, body: { files: written.map((each) => each?.name) } }),
    },
  );
