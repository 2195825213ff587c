import { Reject, route } from 'drover';
import { type Browser, chromium, type Page } from 'playwright-core';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import type { ConsoleOptions } from '../../cli/console/server.ts';
import { findProgram } from '../../scripts/system-packages.js';
import { until } from '../support/until.ts';
import { consoleFor } from './support.ts';

const SCRIPT = '<script>window.ran = true</script><img src=x onerror="window.ran = true">';

let browser: Browser;
beforeAll(async () => {
  browser = await chromium.launch({
    executablePath: findProgram('chromium', 'chromium-browser', 'google-chrome'),
    args: [
      '--disable-gpu',
      '--disable-quic',
      '--no-proxy-server',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
    ],
  });
});
afterAll(() => browser.close());

const routes = [
  route('work')
    .from<any>('queue:in')
    .tap(({ body }) => {
      if (!body.mended) throw new Reject(typeof body === 'string' ? body : `Unknown product ${body.product}`);
    })
    .to('queue:out'),
  route('digest')
    .from<any>('queue:events')
    .aggregate({ by: ({ body }) => body.user, size: 9 })
    .to('queue:digests'),
];

/** With `bypassCSP` it is the page, and not its policy, that must keep text from running. */
async function open(options: ConsoleOptions = { allowWrites: true }, bypassCSP = false) {
  const served = await consoleFor(routes, options);
  const page = await browser.newPage({ bypassCSP });
  const faults: string[] = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on(
    'console',
    (message) => /Content Security Policy/.test(message.text()) && faults.push(message.text()),
  );
  page.on('request', (request) => request.url().startsWith(served.url) || faults.push(request.url()));
  onTestFinished(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  await page.goto(served.url);
  return { ...served, page };
}

const shows = (page: Page, text: string | RegExp) => page.getByText(text).first().waitFor();

/** Presses Tab until the control with this name has the focus, and then Enter. */
async function pressByKeyboard(page: Page, name: string) {
  const control = page.getByRole('button', { name, exact: true }).last();
  await control.waitFor();
  for (let tabs = 0; !(await control.evaluate((element) => element.matches(':focus'))); tabs++) {
    expect(tabs).toBeLessThan(40);
    await page.keyboard.press('Tab');
  }
  await page.keyboard.press('Enter');
}

it('maps the fleet, follows it live, and says when the server has gone', async () => {
  const served = await open();
  const { page, rig } = served;
  await page.getByRole('link', { name: 'Queue out: 0 ready' }).waitFor();
  for (const body of [{ mended: true }, { mended: true }, { product: 1 }]) await rig.send('in', body);
  await page.getByRole('link', { name: 'work: 1 dead letters' }).waitFor();
  await page.getByRole('link', { name: 'Queue out: 2 ready' }).click();
  await shows(page, '2 messages waiting in out.');
  await page.getByLabel('Where').fill('${body.mended} ==');
  await page.keyboard.press('Enter');
  expect(await page.getByRole('alert').textContent()).toContain('At position');
  expect(await rig.depth('out')).toBe(2);

  await served.close();
  await shows(page, 'Not connected');
});

it.each([
  ['a new address', `location.hash = '#/dead'`],
  ['a key', `document.body.dispatchEvent(new KeyboardEvent('keydown', { key: '3', bubbles: true }))`],
])('follows %s that comes in the instant in which it is first drawn', async (_, action) => {
  const { page } = await open();
  await page.addInitScript(`new MutationObserver((_, observer) => {
    if (!document.querySelector('nav')) return;
    observer.disconnect();
    ${action};
  }).observe(document, { childList: true, subtree: true })`);
  await page.reload();
  await shows(page, 'No dead letters');
  expect(await page.locator('[aria-current=page]').textContent()).toBe('Dead letters');
});

it('shows markup in a body, a header, an id, an error and a key as text', async () => {
  const { page, rig } = await open({ allowWrites: true }, true);
  await rig.send('in', Buffer.from(SCRIPT), {
    id: SCRIPT,
    contentType: 'text/html',
    headers: { [SCRIPT]: SCRIPT },
  });
  await rig.send('out', { [SCRIPT]: SCRIPT });
  await rig.send('events', { user: SCRIPT });
  await until(() => rig.settled.length === 2);
  for (const [place, times] of [
    ['dead', 8],
    ['messages/out', 0],
    ['groups', 1],
  ] as const) {
    await page.evaluate(`location.hash = '#/${place}'`);
    await page
      .locator(place === 'groups' ? '.group' : place === 'dead' ? '.errors ~ * pre' : '.toolbar ~ * pre')
      .waitFor();
    const text = await page.locator('main').innerText();
    expect(text).toContain('<script>window.ran = true</script>');
    expect(text.split(SCRIPT).length - 1, place).toBe(times);
    expect([await page.locator('main :is(script, img)').count(), await page.evaluate('window.ran')]).toEqual([
      0,
      undefined,
    ]);
  }
});

it('edits, replays and drops dead letters, and ends a group, by keyboard alone', async () => {
  const { page, rig } = await open();
  for (const product of [1, 2, 3]) await rig.send('in', { product }, { id: `m${product}` });
  await rig.send('events', { user: 'ann' });
  await until(() => rig.settled.length === 4);
  await shows(page, 'Handled per second');
  await page.keyboard.press('3');
  await page.getByRole('listbox').press('ArrowDown');
  await pressByKeyboard(page, 'Edit and replay');
  await page.getByLabel('New body').fill('{"mended":');
  await pressByKeyboard(page, 'Replay');
  await page.getByRole('alert').waitFor();
  await page.getByLabel('New body').fill('{"mended":true}');
  await pressByKeyboard(page, 'Replay');
  await shows(page, 'Replayed 1 dead letter.');
  expect(await (await rig.listen('out')).take(1)).toMatchObject([{ body: { mended: true } }]);
  expect(rig.settled.at(-1)?.work.id).toBe('m2');

  await page.getByRole('button', { name: /^2 Unknown product 1/ }).waitFor();
  await pressByKeyboard(page, 'Drop all');
  await shows(page, 'Drop 2 dead letters?');
  await page.keyboard.press('Escape');
  await page.getByRole('dialog').waitFor({ state: 'detached' });
  expect(await rig.depth('in.dead')).toBe(2);
  await pressByKeyboard(page, 'Drop all');
  await page.getByRole('dialog').waitFor();
  await pressByKeyboard(page, 'Drop');
  await shows(page, 'No dead letters');

  await page.keyboard.press('4');
  await pressByKeyboard(page, 'End now');
  await page.getByRole('dialog').waitFor();
  await pressByKeyboard(page, 'End now');
  expect(await (await rig.listen('digests')).take(1)).toMatchObject([{ body: [{ user: 'ann' }] }]);
});

it('asks for its token, offers no change when it is read-only, and has a light and a dark look', async () => {
  const token = 'sixteen-or-more-characters';
  const { page, rig } = await open({ token });
  await rig.send('in', { product: 1 });
  for (const [given, then] of [
    ['wrong', 'That is not the token.'],
    [token, 'read-only'],
  ] as const) {
    await page.getByLabel('Token').fill(given);
    await page.keyboard.press('Enter');
    await shows(page, then);
  }
  await page.getByRole('link', { name: /^Dead letters/ }).click();
  await page.getByRole('listbox').waitFor();
  expect(await page.getByRole('button', { name: /replay|drop/i }).count()).toBe(0);

  const background = () => page.evaluate('getComputedStyle(document.body).backgroundColor');
  const light = await background();
  await page.emulateMedia({ colorScheme: 'dark' });
  expect(await background()).not.toBe(light);
  await pressByKeyboard(page, 'Switch between light and dark');
  await page.reload();
  await shows(page, 'read-only');
  expect(await background()).toBe(light);
});
