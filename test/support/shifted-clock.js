// Preloaded into a process to put its clock out by CLOCK_SHIFT_SECONDS.
const { now } = Date;
Date.now = () => now() + Number(process.env.CLOCK_SHIFT_SECONDS) * 1000;
