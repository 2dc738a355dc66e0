// Serves each ./NAME/package as a registry entry, as /files/NAME.tgz and as /git/NAME.git.
'use strict';
const { execFileSync } = require('child_process');
const { createHash } = require('crypto');
const fs = require('fs');
const http = require('http');

const TIME = '2020-01-01T00:00:00.000Z';
let origin;

function tarball(name) {
  const file = `${name}/package.tgz`;
  if (!fs.existsSync(file)) execFileSync('tar', ['-czf', file, '-C', name, 'package']);
  return fs.readFileSync(file);
}

function packument(name) {
  const manifest = JSON.parse(fs.readFileSync(`${name}/package/package.json`));
  const { version, scripts = {} } = manifest;
  const digest = (kind, encoding) => createHash(kind).update(tarball(name)).digest(encoding);
  const dist = {
    tarball: `${origin}/${name}/-/${name.split('/').pop()}-${version}.tgz`,
    shasum: digest('sha1', 'hex'),
    integrity: `sha512-${digest('sha512', 'base64')}`,
  };
  const hasInstallScript =
    ['preinstall', 'install', 'postinstall'].some((event) => event in scripts) ||
    fs.existsSync(`${name}/package/binding.gyp`);
  return JSON.stringify({
    name,
    'dist-tags': { latest: version },
    versions: { [version]: { ...manifest, name, dist, hasInstallScript } },
    time: { created: TIME, modified: TIME, [version]: TIME },
  });
}

function serveGit(name, rest, query, request, body, response) {
  const cwd = `${name}/package`;
  const git = (...words) => execFileSync('git', words, { cwd, stdio: 'pipe' });
  if (!fs.existsSync(`${name}/git`)) {
    git('init', '--bare', '--initial-branch=main', '../git');
    const settings = ['--git-dir=../git', '--work-tree=.', '-c', 'user.name=test', '-c', 'user.email='];
    git(...settings, 'add', '--all');
    git(...settings, 'commit', '--message=start');
  }
  const env = {
    PATH: process.env.PATH,
    GIT_PROJECT_ROOT: fs.realpathSync(name),
    GIT_HTTP_EXPORT_ALL: '1',
    PATH_INFO: `/git${rest}`,
    QUERY_STRING: query,
    REQUEST_METHOD: request.method,
    CONTENT_TYPE: request.headers['content-type'] ?? '',
    HTTP_CONTENT_ENCODING: request.headers['content-encoding'] ?? '',
    GIT_PROTOCOL: request.headers['git-protocol'] ?? '',
  };
  const answer = execFileSync('git', ['http-backend'], { env, input: body, stdio: 'pipe' });
  const end = answer.indexOf('\r\n\r\n');
  for (const line of answer.subarray(0, end).toString().split('\r\n')) {
    const [key, value] = line.split(': ');
    if (key === 'Status') response.statusCode = parseInt(value);
    else response.setHeader(key, value);
  }
  response.end(answer.subarray(end + 4));
}

function serve(request, body, response) {
  const url = new URL(request.url, origin);
  if (url.origin !== origin) {
    console.error(`refused a request for ${request.url}`);
    return response.writeHead(403).end();
  }
  const path = decodeURIComponent(url.pathname);
  const git = path.match(/^\/git\/(.+?)\.git(\/.*)$/);
  const file = path.match(/^\/files\/(.+)\.tgz$/) ?? path.match(/^\/(.+)\/-\/.+\.tgz$/);
  const name = (git ?? file)?.[1] ?? path.slice(1);
  if (!fs.existsSync(`./${name}/package`)) return response.writeHead(404).end('{}');
  if (git) return serveGit(name, git[2], url.search.slice(1), request, body, response);
  response.setHeader('content-type', file ? 'application/octet-stream' : 'application/json');
  response.end(file ? tarball(name) : packument(name));
}

const server = http.createServer((request, response) => {
  const chunks = [];
  request.on('data', (chunk) => chunks.push(chunk));
  request.on('end', () => serve(request, Buffer.concat(chunks), response));
});
server.on('connect', (request, socket) => {
  console.error(`refused a tunnel to ${request.url}`);
  socket.on('error', () => {}).end('HTTP/1.1 403 Forbidden\r\n\r\n');
});
server.listen(0, '127.0.0.1', () => {
  origin = `http://127.0.0.1:${server.address().port}`;
  console.log(`${origin} ready`);
});
// The test holds the other end, so the server cannot outlive it.
process.stdin.on('end', () => process.exit()).resume();
