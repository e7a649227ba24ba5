/** Makes dist/bunc-VERSION.tgz from dist/bunc, dist/client and dist/share. */
import { $ } from "bun";
import manifest from "../../package.json";
import { sourceDate } from "./source.ts";

const STAGE = ".cache/package/npm";

/** The executable is built and has its dependencies inside, so installing it runs nothing and fetches nothing. */
const { scripts: _scripts, devDependencies: _devDependencies, ...installed } = manifest;

await $`rm -rf ${STAGE} && mkdir -p ${STAGE}/package/dist`;
await $`cp -R ${manifest.files} ${STAGE}/package/dist/ && cp LICENSE ${STAGE}/package/`;
await Bun.write(
  `${STAGE}/package/package.json`,
  `${JSON.stringify({ ...installed, cpu: [process.arch], libc: ["glibc"] }, null, 2)}\n`,
);

const output = `dist/bunc-${manifest.version}.tgz`;
const sameEverywhere = ["--sort=name", "--owner=0", "--group=0", "--numeric-owner", "--mode=u=rwX,go=rX"];
await $`tar ${sameEverywhere} --mtime=${(await sourceDate()).toISOString()} -czf ${output} -C ${STAGE} package`;
await $`rm -rf ${STAGE}`;
console.log(output);
