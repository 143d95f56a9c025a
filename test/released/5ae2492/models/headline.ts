import { HeadlineRecord } from './generated/headline.js';

export class Headline extends HeadlineRecord {}
