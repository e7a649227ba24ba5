/** Makes dist/bunc_VERSION_ARCH.deb from an executable and dist/share. Usage: deb.ts ARCH EXECUTABLE */
import { $ } from "bun";
import { version } from "../../package.json";
import { maintainer, sourceDate } from "./source.ts";

const STAGE = ".cache/package/deb";
const DOC = `${STAGE}/usr/share/doc/bunc`;

/** In Debian's order a tilde comes before the release, as a hyphen does in SemVer's. */
const debianVersion = version.replace("-", "~");
const [architecture, executable] = process.argv.slice(2) as [string, string];
const [date, contact] = [await sourceDate(), await maintainer()];

/** The libraries are opened at run time, where dpkg-shlibdeps cannot see them. posix_spawn's chdir needs glibc 2.29. */
const control = (sizeKib: number): string => `Package: bunc
Version: ${debianVersion}
Architecture: ${architecture}
Maintainer: ${contact}
Installed-Size: ${sizeKib}
Depends: libc6 (>= 2.29), libseccomp2 (>= 2.5.0)
Recommends: libsystemd0, procps, uidmap
Suggests: criu
Section: admin
Priority: optional
Description: OCI container runtime
 bunc runs Linux containers as the Open Container Initiative's runtime
 specification describes. It takes runc's command line, so that container
 engines can call it in runc's place. It needs Linux 5.14 or later.
`;

const COPYRIGHT = `bunc

Copyright: the authors of bunc
License: Apache-2.0
 The full text is in /usr/share/common-licenses/Apache-2.0.

Bun's JavaScript engine, which the executable contains, is under the LGPL:
see /usr/share/common-licenses/LGPL-2 and /usr/share/common-licenses/LGPL-2.1.
`;

const CHANGELOG = `bunc (${debianVersion}) unstable; urgency=medium

  * Package bunc ${version}.

 -- ${contact}  ${date.toUTCString().replace("GMT", "+0000")}
`;

const LINTIAN_OVERRIDES = `# Bun writes the executable in a layout that strip cannot rewrite.
bunc: unstripped-binary-or-object [usr/bin/bunc]
`;

await $`rm -rf ${STAGE} && mkdir -p ${STAGE}/DEBIAN ${STAGE}/usr/bin`;
await $`cp ${executable} ${STAGE}/usr/bin/ && cp -R dist/share ${STAGE}/usr/`;
await $`mv ${STAGE}/usr/share/zsh/site-functions ${STAGE}/usr/share/zsh/vendor-completions`;
await $`install -D docs/examples/apparmor/bunc ${STAGE}/usr/share/bunc/apparmor-profile --mode 644`;
await $`cp scripts/package/debian/postinst scripts/package/debian/prerm ${STAGE}/DEBIAN/`;

// Debian wants every licence in the one file, which is also the only one that slimmed-down systems keep.
await Bun.write(`${DOC}/copyright`, `${COPYRIGHT}\n${await Bun.file(`${DOC}/THIRD-PARTY-LICENSES`).text()}`);
await $`rm ${DOC}/THIRD-PARTY-LICENSES`;
await Bun.write(`${DOC}/changelog`, CHANGELOG);
await Bun.write(`${STAGE}/usr/share/lintian/overrides/bunc`, LINTIAN_OVERRIDES);
await $`gzip -9 --no-name ${DOC}/changelog ${STAGE}/usr/share/man/man8/bunc.8`;

const files = [...new Bun.Glob("usr/**").scanSync(STAGE)].sort();
const sizeKib = files.reduce((sum, path) => sum + Math.ceil(Bun.file(`${STAGE}/${path}`).size / 1024), 0);
await Bun.write(`${STAGE}/DEBIAN/md5sums`, await $`md5sum ${files}`.cwd(STAGE).text());
await Bun.write(`${STAGE}/DEBIAN/control`, control(sizeKib));
await $`chmod -R u=rwX,go=rX ${STAGE}`;

const output = `dist/bunc_${debianVersion}_${architecture}.deb`;
const environment = { ...process.env, SOURCE_DATE_EPOCH: String(Math.floor(date.getTime() / 1000)) };
await $`dpkg-deb --root-owner-group -Zxz -z2 --build ${STAGE} ${output}`.env(environment).quiet();
await $`rm -rf ${STAGE}`;
console.log(output);
