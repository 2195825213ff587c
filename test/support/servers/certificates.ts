import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { program } from './daemon.ts';

export type Certificates = ReturnType<typeof makeCertificates>;

/** A private CA, and one certificate for 127.0.0.1 that serves both ends of a connection. */
export function makeCertificates(folder: string) {
  const openssl = (args: string) =>
    execFileSync(program('openssl'), args.split(' '), { cwd: folder, stdio: 'pipe' });
  const request = 'req -x509 -newkey rsa:2048 -nodes -days 2';
  openssl(`${request} -subj /CN=test-ca -keyout ca.key -out ca.pem`);
  openssl(
    `${request} -subj /CN=test -keyout key.pem -out cert.pem -CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE`,
  );
  openssl('pkcs12 -export -in cert.pem -inkey key.pem -out keys.p12 -passout pass:secret');
  const path = (name: string) => join(folder, name);
  return { ca: path('ca.pem'), cert: path('cert.pem'), key: path('key.pem'), keyStore: path('keys.p12') };
}
