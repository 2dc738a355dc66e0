// Prints each package of a Plug'n'Play install with its install scripts, as JSON. It is started
// with the project's .pnp.cjs preloaded, which lets fs read inside yarn's archives.
'use strict';
const fs = require('fs');
const path = require('path');

/**
 * @typedef {{ name: string, reference: string }} Locator
 * @type {{
 *   getAllLocators(): Locator[],
 *   getPackageInformation(locator: Locator): { packageLocation: string, linkType: string },
 * }}
 */
const api = require(path.resolve('.pnp.cjs'));

const packages = api.getAllLocators().flatMap((locator) => {
  const { packageLocation: folder, linkType } = api.getPackageInformation(locator);
  try {
    const { scripts } = JSON.parse(fs.readFileSync(path.join(folder, 'package.json'), 'utf8'));
    const hasGyp = fs.existsSync(path.join(folder, 'binding.gyp'));
    const commands = ['preinstall', 'install', 'postinstall']
      .map((event) => [event, scripts?.[event] ?? (event === 'install' && hasGyp && 'node-gyp rebuild')])
      .filter(([, command]) => typeof command === 'string');
    return linkType === 'HARD' ? [[`${locator.name}@${locator.reference}`, folder, commands]] : [];
  } catch {
    // It is for another platform, or has not been fetched.
    return [];
  }
});
console.log(JSON.stringify(packages));
