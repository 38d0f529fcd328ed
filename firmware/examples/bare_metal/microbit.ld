MEMORY {
    flash (rx) : ORIGIN = 0, LENGTH = 256K
    ram (rw) : ORIGIN = 0x20000000, LENGTH = 16K
}

SECTIONS {
    .text : { KEEP(*(.vectors)) *(.text* .rodata*) } > flash
    .data : { *(.data*) } > ram
    .bss : { *(.bss* COMMON) } > ram
    /DISCARD/ : { *(.ARM.exidx*) }
}

ASSERT(SIZEOF(.data) == 0, "the start-up code does not copy initialised data")
bss_start = ADDR(.bss);
bss_bytes = SIZEOF(.bss);
stack_top = ORIGIN(ram) + LENGTH(ram);
