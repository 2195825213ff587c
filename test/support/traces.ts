export const TRACE_ID = '1234567890abcdef1234567890abcdef';
export const CALLER_SPAN = 'fedcba0987654321';
export const TRACE = { traceparent: `00-${TRACE_ID}-${CALLER_SPAN}-01`, tracestate: 'shop=1,b=2' };
export const OTHER_TRACE = { traceparent: `00-${'b'.repeat(32)}-${'c'.repeat(16)}-01` };
