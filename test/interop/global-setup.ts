import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import type { TestProject } from 'vitest/node';
import { startArtemis } from '../support/servers/artemis.ts';
import { program } from '../support/servers/daemon.ts';

declare module 'vitest' {
  interface ProvidedContext {
    artemisUrl: string;
    jars: string;
  }
}

/** Fetches the Java peers and Artemis, and starts Artemis. */
export default async function setup(project: TestProject) {
  const [pom, jars] = [join(import.meta.dirname, 'peers/pom.xml'), join(import.meta.dirname, 'peers/target')];
  const copy = 'org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies';
  const options = [`-DoutputDirectory=${jars}`, '-Dmdep.stripVersion'];
  execFileSync(program('mvn'), ['--quiet', '--batch-mode', '--file', pom, copy, ...options], {
    stdio: 'inherit',
  });

  const artemis = await startArtemis(join(jars, 'apache-artemis-bin.tar.gz'));
  project.provide('artemisUrl', artemis.url);
  project.provide('jars', jars);
  return () => artemis.dispose();
}
