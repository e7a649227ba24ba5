/* One segment that is never written, above all of Bun's and above the record. Bun's four addresses come first. */
ENTRY(_start)
PHDRS { prelude PT_LOAD FLAGS(5); }
SECTIONS {
  . = 0x20010000;
  .text : { bun = .; QUAD(0) QUAD(0) QUAD(0) QUAD(0) *(.text .text.*) } :prelude
  .rodata : { *(.rodata .rodata.*) } :prelude
  .got : { *(.got .got.*) } :prelude
  .data : { *(.data .data.* .bss .bss.*) } :prelude
  ASSERT(SIZEOF(.data) == 0, "the prelude can have no variables: use its record")
}
