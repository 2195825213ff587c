type Mark = '.' | ',';

const SPELLINGS: Record<Mark, RegExp> = {
  '.': /^[+-]?(\d*|[1-9]\d{0,2}(?<group>[, '’\u00a0\u202f])(\d{2,3}\k<group>)*\d{3})(\.\d+)?(?<=\d)$/,
  ',': /^[+-]?(\d*|[1-9]\d{0,2}(?<group>[. '’\u00a0\u202f])(\d{3}\k<group>)*\d{3})(,\d+)?(?<=\d)$/,
};

const marksThatFit = (text: string): Mark[] =>
  (['.', ','] as const).filter((mark) => SPELLINGS[mark].test(text));

const plain = (text: string, mark: Mark): string =>
  text.replace(mark === '.' ? /[^\d.-]/g : /[^\d,-]/g, '').replace(',', '.');

/** Reads one file's numbers. `1,234` and `1.234` can be read in two ways, so the file's other numbers must say which. */
export class Numbers {
  private readonly seen = new Set<Mark>();

  constructor(
    private readonly stated: Mark | 'auto',
    private readonly delimiter: string,
  ) {}

  /** Notes the decimal mark, if the value shows it. */
  learn(field: string): void {
    const [mark, other] = marksThatFit(field.trim());
    if (mark && !other) this.seen.add(mark);
  }

  /** The number with a point and no grouping, or else what is wrong. Text that is no number stays as it is. */
  read(field: string): string | { readonly fault: string } {
    if (/^\d*$/.test(field)) return field;
    const text = field.trim();
    const [mark, other] = marksThatFit(text);
    if (!mark) return field;
    if (this.stated !== 'auto') {
      if (other ?? mark === this.stated) return plain(text, this.stated);
      return { fault: `has ${text}, which is no number when the option decimal is '${this.stated}'` };
    }
    if (!other) this.seen.add(mark);
    if (!other || !/[.,]/.test(text)) return plain(text, mark);
    const [known] = this.seen;
    if (known && this.seen.size === 1) return plain(text, known);
    // Where commas part the fields, a point is the decimal mark unless the file shows otherwise.
    if (!known && this.delimiter === ',' && text.includes('.')) return plain(text, '.');
    return {
      fault: `has ${text}, which may be ${plain(text, '.')} or ${plain(text, ',')}. Set the option decimal to '.' or ','`,
    };
  }
}
