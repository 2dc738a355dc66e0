// Answers every request with 1 GiB. Run in a network namespace of its own, beside `key` and `cert`.
const { readFileSync } = require('fs');
const { Readable } = require('stream');

const MIB = Buffer.alloc(1 << 20);
const serve = (_, response) => {
  response.writeHead(200, { 'content-length': 1024 * MIB.length });
  Readable.from(Array(1024).fill(MIB)).pipe(response);
};
require('http').createServer(serve).listen(80);
require('https').createServer({ key: readFileSync('key'), cert: readFileSync('cert') }, serve)
  .listen(443, () => console.log('ready'));
