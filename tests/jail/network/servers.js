// A name server, a web server and a company proxy, for a network namespace of their own.
// Run in the folder that holds cert.pem, key.pem and www/. Each event is a line in `log`.
const dgram = require('dgram'), fs = require('fs'), net = require('net');
const http = require('http'), https = require('https');
const { once } = require('events');

const ADDRESSES = {
  'dl.example.com': '11.0.113.1',
  'cdn.example.org': '11.0.113.2',
  'loop.example.com': '127.0.0.2',
  'lan.example.com': '10.0.0.5',
};
const CREDENTIALS = `Basic ${btoa('me:hunter2')}`;
const log = (line) => fs.appendFileSync('log', `${line}\n`);

const names = dgram.createSocket('udp4', (query, peer) => {
  const labels = [];
  let at = 12;
  for (; query[at]; at += query[at] + 1) labels.push(query.toString('ascii', at + 1, at + 1 + query[at]));
  const name = labels.join('.'), address = ADDRESSES[name];
  log(`dns ${name}`);
  const record = address && query.readUInt16BE(at + 1) === 1
    ? [0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 60, 0, 4, ...address.split('.').map(Number)] : [];
  const header = [query[0], query[1], 0x81, address ? 0x80 : 0x83, 0, 1, 0, record.length ? 1 : 0, 0, 0, 0, 0];
  names.send(Buffer.from([...header, ...query.subarray(12, at + 5), ...record]), peer.port, peer.address);
});

function serve(request, response) {
  const path = request.url.split('?')[0];
  log(`web ${request.headers.host}${path}`);
  if (path.startsWith('/moved/')) {
    return response.writeHead(302, { location: `https://cdn.example.org${path.slice(6)}` }).end();
  }
  fs.readFile(`www${path}`, (error, content) => response.writeHead(error ? 404 : 200).end(content));
}

function admits(request) {
  log(`proxy ${request.method} ${request.url}`);
  return request.headers['proxy-authorization'] === CREDENTIALS;
}

// The proxy finds every name, also those that the name server does not know.
const proxy = http.createServer((request, response) => {
  if (!admits(request)) return response.writeHead(407).end();
  request.url = new URL(request.url).pathname;
  serve(request, response);
}).on('connect', (request, client) => {
  client.on('error', () => {});
  if (!admits(request)) return client.end('HTTP/1.1 407 Who?\r\n\r\n');
  client.write('HTTP/1.1 200 OK\r\n\r\n');
  client.pipe(net.connect(443, '127.0.0.1').on('error', () => client.destroy())).pipe(client);
});

const tls = { cert: fs.readFileSync('cert.pem'), key: fs.readFileSync('key.pem') };
Promise.all([
  names.bind(53, '127.0.0.53'),
  http.createServer(serve).listen(80),
  http.createServer(serve).listen(8080),
  https.createServer(tls, serve).listen(443),
  http.createServer(serve).listen('socket'),
  proxy.listen(3128),
  net.createServer((silent) => silent.on('error', () => {})).listen(3129),
].map((server) => once(server, 'listening'))).then(() => console.log('ready'));

// Never outlive a test run that was killed.
setTimeout(process.exit, 600_000);
