import { FavoriteRecord } from './generated/favorite.js';

export class Favorite extends FavoriteRecord {}
