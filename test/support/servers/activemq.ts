import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import type { Certificates } from './certificates.ts';
import { accepts, Daemon, freePorts, handle, program } from './daemon.ts';

/** It has every character that a URL or STOMP would trip over. */
export const PASSWORD = 'p@ss: w/örd,#1';
const loginAt = (user: string, port: number, scheme = 'stomp') =>
  `${scheme}://${user}:${encodeURIComponent(PASSWORD)}@127.0.0.1:${port}`;

interface ActiveMqOptions {
  scheduler?: boolean;
  tls?: Certificates;
  /** For the STOMP connector's URI. */
  query?: string;
}

/** ActiveMQ Classic. The user `limited` may use only the queues under `public.`, and those under `small.` fill up soon. */
export async function startActiveMq({ scheduler = true, tls, query = '' }: ActiveMqOptions = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'drover-activemq-'));
  const [stomp = 0, openWire = 0, stompTls = 0] = await freePorts(3);
  const allow = (place: string, groups: string) =>
    `<authorizationEntry ${place} read="${groups}" write="${groups}" admin="${groups}"/>`;
  const context = `<sslContext><sslContext keyStore="file:${tls?.keyStore}" keyStoreType="pkcs12" keyStorePassword="secret"/></sslContext>`;
  const config = `
    <beans xmlns="http://www.springframework.org/schema/beans" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
      xsi:schemaLocation="http://www.springframework.org/schema/beans http://www.springframework.org/schema/beans/spring-beans-2.0.xsd
        http://activemq.apache.org/schema/core http://activemq.apache.org/schema/core/activemq-core.xsd">
      <broker xmlns="http://activemq.apache.org/schema/core" useJmx="false" schedulerSupport="${scheduler}" dataDirectory="${folder}/data">
        <destinationPolicy><policyMap><policyEntries>
          <policyEntry queue=">" prioritizedMessages="true" maxBrowsePageSize="100000"/>
          <policyEntry queue="small.>" memoryLimit="200kb"><pendingQueuePolicy><vmQueueCursor/></pendingQueuePolicy></policyEntry>
        </policyEntries></policyMap></destinationPolicy>
        <plugins>
          <simpleAuthenticationPlugin><users>
            <authenticationUser username="admin" password="${PASSWORD}" groups="admins"/>
            <authenticationUser username="limited" password="${PASSWORD}" groups="users"/>
          </users></simpleAuthenticationPlugin>
          <authorizationPlugin><map><authorizationMap><authorizationEntries>
            ${allow('queue=">"', 'admins')} ${allow('queue="public.>"', 'users')} ${allow('topic=">"', 'admins,users')}
          </authorizationEntries></authorizationMap></map></authorizationPlugin>
        </plugins>
        ${tls ? context : ''}
        <transportConnectors>
          <transportConnector name="openwire" uri="tcp://127.0.0.1:${openWire}"/>
          ${tls ? `<transportConnector name="tls" uri="stomp+ssl://127.0.0.1:${stompTls}"/>` : ''}
          <transportConnector name="stomp" uri="stomp://127.0.0.1:${stomp}${query}"/>
        </transportConnectors>
      </broker>
    </beans>`;
  writeFileSync(join(folder, 'activemq.xml'), config.trim());

  const jar = program('activemq.jar');
  const java = [program('java'), '-Xmx1g', '-XX:+UseSerialGC', '-Dfile.encoding=UTF-8'];
  // A test is over before the optimising compiler has paid for itself. A benchmark is not.
  if (process.env.VITEST) java.push('-XX:TieredStopAtLevel=1');
  const places = [`-Dactivemq.home=${dirname(dirname(jar))}`, `-Dactivemq.base=${folder}`];
  const command = [...java, ...places, '-jar', jar, 'start', `xbean:file:${folder}/activemq.xml`];
  const daemon = new Daemon(command, folder, () => accepts(stomp));
  await daemon.start();
  return {
    url: loginAt('admin', stomp),
    tlsUrl: loginAt('admin', stompTls, 'stomp+ssl'),
    openWireUrl: `tcp://127.0.0.1:${openWire}`,
    ...handle(folder, daemon),
  };
}
